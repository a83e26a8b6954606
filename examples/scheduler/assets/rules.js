// Bluesky's limits on a post. Both the page and the server import this file.
export const MAX_GRAPHEMES = 300
export const MAX_IMAGE_BYTES = 1_000_000
export const IMAGE_TYPES = ['image/jpeg', 'image/png', 'image/webp']
const MAX_TEXT_BYTES = 3000

export function countGraphemes(text) {
  return [...new Intl.Segmenter().segment(text)].length
}

/** Says what is wrong with a post, if anything is. `image` is a File, or undefined. */
export function problemWith(text, image) {
  if (!text && !image) return 'Write something, or add an image.'
  if (new Blob([text]).size > MAX_TEXT_BYTES) return 'That is too long. Please shorten it.'
  const count = countGraphemes(text)
  if (count > MAX_GRAPHEMES) return `That is ${count} characters. The limit is ${MAX_GRAPHEMES}.`
  if (image && !IMAGE_TYPES.includes(image.type)) return 'The image must be a JPEG, PNG or WebP.'
  if (image && image.size > MAX_IMAGE_BYTES) return 'The image must be 1 MB or less.'
}
