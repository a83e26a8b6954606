// A record is stored in a new box. As with a real seal, no two writes are equal, and
// compare-and-set depends on that.
export const seal = (_secrets, _key, record) => ({ record })
export const unseal = (_secrets, _key, box) => box.record

/** The box holds the record itself, so nothing is turned into text. */
const asItIs = { stringify: (record) => record, parse: (record) => record }

export { asItIs as JSON }
