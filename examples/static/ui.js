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

export function report(error) {
  console.error(error)
  warn(explain(error.name))
}

/** An event handler that reports a failure of `work`. */
export function handler(work) {
  return (event) => {
    event.preventDefault()
    say('')
    work().catch(report)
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
