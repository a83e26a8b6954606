// emulate's GitHub and Google, under this package's own Node: emulate.js <github port> <google
// port>
import { createEmulator } from 'emulate'

const seed = {
  github: { users: [{ login: 'octocat' }] },
  google: { users: [{ email: 'person@bff-suite.net' }] },
}
for (const [index, service] of ['github', 'google'].entries()) {
  await createEmulator({ service, seed, port: Number(process.argv[index + 2]) })
}
