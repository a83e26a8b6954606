import { type Accent, accentOn } from './colors.js'

/** Of the two grounds in each scheme, these are the ones on which a link is harder to read. */
const LIGHT_PAGE = '#f3f5f8'
const DARK_CARD = '#1a2029'
const LIGHT_BLUE = { fill: '#0b5cd5', onFill: '#fff', ink: '#0b5cd5' }
const DARK_BLUE = { fill: '#7fb2ff', onFill: '#0b1626', ink: '#7fb2ff' }

const RULES = `
* { box-sizing: border-box }
body { margin: 0; min-height: 100dvh; display: grid; place-items: center; padding: 1rem; background: var(--page);
  color: var(--text); font: 1rem/1.5 system-ui, sans-serif; overflow-wrap: anywhere }
main { width: 100%; max-width: 26rem; padding: 2rem 1.5rem; border-radius: 1rem; background: var(--card) }
img { display: block; max-width: 10rem; height: 3.5rem; margin: 0 auto 1rem; object-fit: contain }
h1 { margin: 0 0 1.5rem; font-size: 1.4rem; line-height: 1.25; text-align: center }
label, b { font-weight: 600 }
input, button, .button { display: block; width: 100%; margin-top: .6rem; padding: .7rem .8rem; border: 1px solid var(--line);
  border-radius: .5rem; background: none; color: inherit; font: inherit }
button, .button { font-weight: 600; text-align: center; text-decoration: none; cursor: pointer }
.apart + .button { margin-top: 1.25rem }
button:hover { background: var(--page) }
button.primary, .button.primary { border-color: var(--accent); background: var(--fill); color: var(--on-fill) }
.offer { border: 2px solid var(--accent) }
:focus-visible { outline: 2px solid var(--accent); outline-offset: 2px }
[aria-invalid=true] { border-color: var(--alert); box-shadow: inset 0 0 0 1px var(--alert); outline-color: var(--alert) }
p { margin: .25rem 0 0; color: var(--soft); font-size: .875rem }
.apart { margin-top: 1.25rem; text-align: center }
.or { display: flex; gap: .75rem; align-items: center; margin: .9rem 0 }
.or::before, .or::after { content: ""; flex: 1; border-top: 1px solid var(--line); opacity: .5 }
.links { display: flex; flex-wrap: wrap; gap: .25rem 1.25rem; justify-content: center; margin-top: .9rem }
a { color: var(--accent) }
.note, [role=alert] { margin: 0 0 1.25rem; padding: .75rem 1rem; border-radius: .5rem; font-size: .9375rem }
.note { background: var(--page); color: var(--text) }
[role=alert] { background: var(--alert-back); color: var(--alert) }
:lang(ko) { word-break: keep-all }
h1:lang(ja), button:lang(ja) { word-break: auto-phrase }
input + [role=alert] { margin: .6rem 0 0 }`

export function styleWith(accentColor: string | undefined): string {
  const light = accentColor ? accentOn(LIGHT_PAGE, accentColor) : LIGHT_BLUE
  const dark = accentColor ? accentOn(DARK_CARD, accentColor) : DARK_BLUE
  return `
:root { color-scheme: light dark; --page: ${LIGHT_PAGE}; --card: #fff; --text: #151a21; --soft: #535f6e;
  --line: #7f8b9a; --alert: #9d1c1c; --alert-back: #fdeeee; ${variablesOf(light)} }
@media (prefers-color-scheme: dark) { :root { --page: #0f1319; --card: ${DARK_CARD}; --text: #eef1f5;
  --soft: #a5b0bf; --line: #6b7787; --alert: #ffb4b4; --alert-back: #3a1d20; ${variablesOf(dark)} } }${RULES}`
}

function variablesOf({ fill, onFill, ink }: Accent): string {
  return `--fill: ${fill}; --on-fill: ${onFill}; --accent: ${ink}`
}
