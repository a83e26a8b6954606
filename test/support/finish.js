// Loaded before each test file, so that a server left open by a failing test cannot stall the run.
import t from 'tap'

t.teardown(() => void setTimeout(() => process.exit(), 15_000).unref())
