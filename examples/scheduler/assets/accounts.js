// Lists the browser's other accounts. Only the BFF knows them, and they stay signed in when the
// active one signs out.
const section = document.querySelector('#accounts')
const { prefix } = section.dataset

// The answer names them also when it is a 401.
const { accounts = [] } = await (await fetch(`${prefix}/session`)).json()
for (const { did, handle } of accounts.filter(({ active }) => !active)) {
  const row = section.querySelector('template').content.cloneNode(true)
  row.querySelector('p').textContent = `@${handle} is signed in here too.`
  row.querySelector('.use').onclick = () => send('/session/switch', did, '/posts')
  row.querySelector('.leave').onclick = () => send('/logout', did, location.pathname)
  section.append(row)
  section.hidden = false
}

async function send(path, did, nextPage) {
  const response = await fetch(prefix + path, {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify({ did }),
  }).catch(() => undefined)
  if (response?.ok) location.assign(nextPage)
  else alert('That did not work. Please try again.')
}
