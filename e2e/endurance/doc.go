// Package endurance tests the built binary under the faults of docs/faults.md, on Linux.
// With USHER_SOAK=1 each test runs in its long form.
package endurance
