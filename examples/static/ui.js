import { explain } from './api.js'

export const $ = (selector) => document.querySelector(selector)

let statusTimer

/** Confirms an action for a few seconds. */
export function say(text) {
  $('#failure').textContent = ''
  $('#status').textContent = text
  clearTimeout(statusTimer)
  statusTimer = setTimeout(() => $('#status').replaceChildren(), 6000)
}

/** Shows a failure until the next action. */
export function warn(text) {
  $('#status').textContent = ''
  $('#failure').textContent = text
}

function report(error) {
  console.error(error)
  warn(explain(error.name))
}

/** Shows or clears the note in a card whose list could not be read. */
export function noteList(name, text = '') {
  $(`#${name}-problem`).textContent = text
  keepingFocus(() => {
    $(`#${name}-again`).hidden = !text
  })
}

/** An event handler that runs `work` once at a time, and reports its failure. */
export function handler(work) {
  let isBusy = false
  return async (event) => {
    event.preventDefault()
    // The second press of a double tap could also land on a row that has moved up.
    if (isBusy || event.detail > 1) return
    isBusy = true
    say('')
    await work().catch(report)
    isBusy = false
  }
}

/**
 * Changes the page without losing a keyboard user's place. If the focused element is gone
 * afterwards, the focus moves to its replacement with the same id, or else to the heading of its
 * card, or else to the first heading.
 */
export function keepingFocus(change) {
  const focused = document.activeElement
  const heading = focused.closest('section')?.querySelector('h2')
  change()
  if (focused.checkVisibility()) return
  const candidates = [
    document.getElementById(focused.id),
    heading,
    ...document.querySelectorAll('h2'),
  ]
  candidates.find((candidate) => candidate?.checkVisibility())?.focus()
}

export function fill(list, rows) {
  keepingFocus(() => list.replaceChildren(...rows))
}

/** Strings become text nodes, so nothing from a server is read as markup. */
export function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties)
  node.append(...children.filter(Boolean))
  return node
}

/** A title with a smaller line under it. */
export function caption(title, note) {
  return element(
    'div',
    { className: 'caption' },
    element('b', {}, title),
    element('small', {}, note),
  )
}

/**
 * `name` is what a screen reader says. It begins with `text`, so that voice control finds the
 * button by either.
 */
export function button({ id, text, name }, work) {
  return element('button', { id, type: 'button', ariaLabel: name, onclick: handler(work) }, text)
}

export function when(time) {
  return new Date(time).toLocaleString([], { dateStyle: 'medium', timeStyle: 'short' })
}
