import axe from 'axe-core'

const SCREENS = [
  { colorScheme: 'light', width: 1200 },
  { colorScheme: 'dark', width: 1200 },
  { colorScheme: 'light', width: 320 },
  { colorScheme: 'dark', width: 320 },
]

/**
 * Asserts that the page, as it stands, breaks no rule of axe-core and needs no sideways scrolling
 * on any of SCREENS.
 */
export async function checkAccessible(t, page, state) {
  // Evaluated and not added as a script, so that the page's own Content-Security-Policy stays in
  // force.
  await page.evaluate(axe.source)
  for (const { colorScheme, width } of SCREENS) {
    await page.emulateMedia({ colorScheme })
    await page.setViewportSize({ width, height: 900 })
    const faults = await page.evaluate(async () => {
      const { violations } = await window.axe.run({ rules: { 'target-size': { enabled: true } } })
      const found = violations.flatMap(({ id, nodes }) =>
        nodes.map((node) => `${id}: ${node.failureSummary} ${node.html}`),
      )
      return document.documentElement.scrollWidth > innerWidth
        ? [...found, 'the page is too wide']
        : found
    })
    t.same(faults, [], `${state}, ${colorScheme}, ${width} px`)
  }
}
