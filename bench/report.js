export const median = (values) => values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)]

export const report = (figure, value) => console.log(`${figure.padEnd(46)} ${value}`)

/** Reports one subject's rate against another's, from the results of `rounds`. */
export function compare(results, name, other) {
  const ratios = results.map((round) => round[name] / round[other])
  const range = `${Math.min(...ratios).toFixed(2)} to ${Math.max(...ratios).toFixed(2)}`
  const rates = [name, other].map((one) => Math.round(median(results.map((round) => round[one]))))
  report(
    `${name} / ${other}`,
    `${median(ratios).toFixed(2)} (rounds: ${range}; ${rates.join(' / ')} calls/s)`,
  )
}
