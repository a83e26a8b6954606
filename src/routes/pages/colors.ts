/** The colours that come from ACCENT_COLOR, for one colour scheme. */
export interface Accent {
  /** The main button. */
  fill: string
  onFill: string
  /** Links and outlines, which stand on the page itself. */
  ink: string
}

const BLACK = '#000000'
const WHITE = '#ffffff'
/** A little above the 4.5 of https://www.w3.org/TR/WCAG22/#contrast-minimum */
const READABLE = 4.6
const STEPS = 50

/**
 * The button keeps the colour as it is. The ink is the nearest shade that is readable on `ground`.
 */
export function accentOn(ground: string, color: string): Accent {
  const target = blackOrWhiteOn(ground)
  let ink = color
  for (let step = 1; step <= STEPS && contrast(ink, ground) < READABLE; step++) {
    ink = mix(color, target, step / STEPS)
  }
  return { fill: color, onFill: blackOrWhiteOn(color), ink }
}

/** The better of the two has a contrast of at least 4.58 with any colour. */
function blackOrWhiteOn(color: string): string {
  return contrast(color, WHITE) >= contrast(color, BLACK) ? WHITE : BLACK
}

function contrast(a: string, b: string): number {
  const ratio = (luminance(a) + 0.05) / (luminance(b) + 0.05)
  return Math.max(ratio, 1 / ratio)
}

/** https://www.w3.org/TR/WCAG22/#dfn-relative-luminance */
function luminance(color: string): number {
  const [red = 0, green = 0, blue = 0] = channelsOf(color).map((channel) => {
    const part = channel / 255
    return part <= 0.04045 ? part / 12.92 : ((part + 0.055) / 1.055) ** 2.4
  })
  return 0.2126 * red + 0.7152 * green + 0.0722 * blue
}

function mix(from: string, to: string, share: number): string {
  const targets = channelsOf(to)
  const mixed = channelsOf(from).map((channel, index) =>
    Math.round(channel + ((targets[index] ?? 0) - channel) * share),
  )
  return `#${Buffer.from(mixed).toString('hex')}`
}

function channelsOf(color: string): number[] {
  return [...Buffer.from(color.slice(1), 'hex')]
}
