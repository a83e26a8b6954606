// The limits of app.bsky.feed.post. `maxlength` counts UTF-16 units, and cuts a paste in silence.
export const MAX_GRAPHEMES = 300
const MAX_BYTES = 3000

/** A form sends each line break as two characters. */
export function tidy(text) {
  return text.replaceAll('\r\n', '\n').trim()
}

/** Counts characters as a person does: an emoji is one. */
export function lengthOf(text) {
  return [...new Intl.Segmenter().segment(tidy(text))].length
}

/** Why this text cannot be posted, or undefined if it can. */
export function problemWith(text) {
  if (/^[\s\p{Default_Ignorable_Code_Point}]*$/u.test(text)) return 'Write something first.'
  const length = lengthOf(text)
  if (length > MAX_GRAPHEMES) {
    return `That is ${length} characters, and a post can have ${MAX_GRAPHEMES}.`
  }
  if (new TextEncoder().encode(tidy(text)).length > MAX_BYTES) {
    return 'That is too long for a post, because some emoji take much room. Remove a few.'
  }
}
