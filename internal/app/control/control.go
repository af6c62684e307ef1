// Package control lets a command reach each running `usher serve` through the store, which needs no socket or port
// and works across machines. A process calls Listen. A command calls AskStatus or AskReload.
//
// Each process renews a row of its own, and polls for requests. A command stores one request for each process, and
// polls for the answers. Whoever can write to the database can ask, and could do far more there already.
package control

import "time"

const (
	// renewEvery and expireAfter bound how long a process that was killed on another machine is still asked.
	renewEvery  = 5 * time.Second
	expireAfter = 15 * time.Second

	listenEvery = 250 * time.Millisecond // a process looks for requests
	awaitEvery  = 50 * time.Millisecond  // a command looks for an answer

	// takeWithin is how long a process has to begin, and reloadWithin how much longer to finish a reload.
	takeWithin   = 5 * time.Second
	reloadWithin = 30 * time.Second
)

// The commands that a process answers.
const (
	statusCommand = "status"
	reloadCommand = "reload"
)

// question is the stored form of a request.
type question struct {
	Command string        `json:"command"`
	Timeout time.Duration `json:"timeout"` // for the work
}

// answer is the stored form of an answer.
type answer[T any] struct {
	Result T      `json:"result"`
	Error  string `json:"error,omitempty"`
}
