package merge

import (
	"errors"
	"net/http"
)

// openCalls is the requests of a session that members are working on.
type openCalls struct{}

// forward sends a request to the one member that it is for.
func (r *request) forward() (*http.Response, error) { return nil, errors.ErrUnsupported }

// passMessage sends on a client's notification or response.
func (r *request) passMessage() (*http.Response, error) { return accepted(), nil }

// listTasks answers tasks/list.
func (r *request) listTasks() (*http.Response, error) { return nil, errors.ErrUnsupported }
