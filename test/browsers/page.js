import { until } from '../support/util.js'

/** The member under which WebDriver gives an element's id. */
const ELEMENT = 'element-6066-11e4-a52e-4f735466cecf'
const PATIENCE = 60_000
export const ENTER = '\uE007'

/** Runs in the browser. */
function findElement(selector, text) {
  return [...document.querySelectorAll(selector)].find((element) => {
    const isShown = element.getClientRects().length > 0
    return isShown && !element.disabled && element.textContent.includes(text)
  })
}

/** One tab. `send` carries a WebDriver command to its browser. */
export class Page {
  #send

  constructor(send) {
    this.#send = send
  }

  goTo(url) {
    return this.#send('navigate', { url })
  }

  back() {
    return this.#send('back')
  }

  /** Runs a function in the page, and gives its result. */
  evaluate(code, ...args) {
    return this.#send('execute', { script: `return (${code})(...arguments)`, args })
  }

  /** Polls a function in the page until it gives something truthy. */
  waitFor(code, ...args) {
    return this.#poll(`${code} of ${args}`, () => this.evaluate(code, ...args))
  }

  /** Waits for an element that is shown, is enabled and contains `text`. Gives its id. */
  async find(selector, text = '') {
    const element = await this.#poll(`${selector} with "${text}"`, () =>
      this.evaluate(findElement, selector, text),
    )
    return element[ELEMENT]
  }

  /** Waits for an element that has some text, and gives the text. */
  textOf(selector) {
    return this.waitFor((selector) => document.querySelector(selector)?.textContent, selector)
  }

  async click(selector, text) {
    await this.#send('click', { id: await this.find(selector, text) })
  }

  /** In a file input, `text` is the path of the file to choose. */
  async type(selector, text) {
    await this.#send('type', { id: await this.find(selector), text })
  }

  async #poll(wanted, check) {
    try {
      return await until(check, PATIENCE)
    } catch (cause) {
      const shown = await this.evaluate(() => `${location.href}\n${document.body?.textContent}`)
      throw new Error(`Waited in vain for ${wanted} at ${shown}`, { cause })
    }
  }
}
