# Not run: GitHub has not yet read this file.
#
# Dependencies are pinned to releases that support Node 20. Dependabot may propose one that does
# not, so read the `engines` of a new release before you merge it.
version: 2
updates:
  - package-ecosystem: npm
    directories:
      - /
      - /bench
      - /examples/nextjs
      - /examples/scheduler
      - /examples/static-tests
      - /examples/sveltekit
    schedule:
      interval: weekly
    versioning-strategy: increase
    groups:
      minor-and-patch:
        update-types: [minor, patch]
    ignore:
      # Newer types would let the code use what Node 20 lacks.
      - dependency-name: "@types/node"
        update-types: ["version-update:semver-major"]

  - package-ecosystem: npm
    directories:
      - /test/network
      - /test/nodes
    schedule:
      interval: weekly
    versioning-strategy: increase
    groups:
      minor-and-patch:
        update-types: [minor, patch]
    ignore:
      # Each of these packages is there to test one major version of Node.
      - dependency-name: node
        update-types: ["version-update:semver-major"]
      - dependency-name: node-*
        update-types: ["version-update:semver-major"]

  - package-ecosystem: docker
    directory: /
    schedule:
      interval: weekly

  - package-ecosystem: docker-compose
    directory: /
    schedule:
      interval: weekly

  - package-ecosystem: github-actions
    directory: /
    schedule:
      interval: weekly
