# Not run: this workflow has only been checked with actionlint. `.ci/run` runs the same tests on your machine.
name: CI
on: [push, pull_request, workflow_call]
permissions:
  contents: read
jobs:
  test:
    runs-on: ubuntu-latest
    strategy:
      fail-fast: false
      matrix:
        node: [20, 22, 24, 26]
    # Debian, as root, so that .ci/run can install Redis, the three browsers and the rest.
    container: node:${{ matrix.node }}-bookworm
    steps:
      - uses: actions/checkout@v7
      # buildah cannot work in this container. The jobs below build the image on its real base.
      - run: git config --global --add safe.directory "$PWD" && bash .ci/run --no-image

  image:
    runs-on: ubuntu-latest
    timeout-minutes: 15
    steps:
      - uses: actions/checkout@v7
      - run: docker build --tag atproto-bff .
      - name: The keys and the store survive a restart, and a new container on the same volume
        shell: bash
        run: |
          start() {
            docker run --detach --name bff --publish 127.0.0.1:3000:3000 --volume bff:/data --stop-timeout 65 \
              --env DATA_DIR=/data --env PUBLIC_URL=https://app.bff-suite.net atproto-bff
          }
          get() { curl --fail --silent --show-error --retry 30 --retry-delay 1 --retry-all-errors "http://127.0.0.1:3000$1"; }
          store() { docker exec --interactive bff node --input-type=module - "$1" < .github/store-marker.js; }

          start
          get /readyz
          get /jwks.json | tee jwks.json | jq --exit-status '.keys | length == 1'
          store write

          docker restart bff
          get /readyz
          get /jwks.json | cmp - jwks.json
          store read

          docker stop bff
          test "$(docker inspect --format '{{.State.ExitCode}}' bff)" = 0
          docker rm bff
          start
          get /readyz
          get /jwks.json | cmp - jwks.json
          store read
      - if: failure()
        run: docker logs bff

  compose:
    runs-on: ubuntu-latest
    timeout-minutes: 15
    steps:
      - uses: actions/checkout@v7
      - name: Development mode starts with no settings
        run: |
          docker compose up --build --wait
          curl --fail http://127.0.0.1:3000/readyz
          docker compose down --volumes
      # Without the https profile, since Caddy would ask a public authority for a certificate.
      - name: PUBLIC_URL is enough to go live, and the keys survive new containers
        shell: bash
        run: |
          echo PUBLIC_URL=https://app.bff-suite.net > .env
          docker compose up --wait
          curl --fail http://127.0.0.1:3000/jwks.json | tee jwks.json | jq --exit-status '.keys | length == 1'
          docker compose down
          docker compose up --wait
          curl --fail http://127.0.0.1:3000/jwks.json | cmp - jwks.json
      - if: failure()
        run: docker compose logs
