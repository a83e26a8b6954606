export default {
  // As in a new project. The example also works without these two.
  cacheComponents: true,
  partialPrefetching: true,
  // Sign-in needs 127.0.0.1, and Next's hot reload refuses every name but localhost and its own
  // --hostname.
  allowedDevOrigins: ['127.0.0.1'],
  // This folder is the whole project, even when a folder above it has a lock file too.
  turbopack: { root: import.meta.dirname },
  // Otherwise Next writes an AGENTS.md here, and asks npm about upgrades.
  agentRules: false,
  experimental: { agentUpgrade: false },
}
