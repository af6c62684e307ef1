package client

import (
	"errors"
	"sync"
	"time"
)

// errFutile means that the client has just done what a challenge asks for.
var errFutile = errors.New("the server refuses the token that it has just asked for; `usher doctor` may say why")

const (
	pauseLength = time.Minute
	signInPause = "\x00" // no list of scopes
)

// pauses keeps a refusal, or a server that is never satisfied, from opening a tab for every request.
type pauses struct{ reasons sync.Map }

type pause struct {
	until time.Time
	err   error
}

func (p *pauses) begin(reason string, err error) {
	p.reasons.Store(reason, &pause{time.Now().Add(pauseLength), err})
}

func (p *pauses) end(reason string) { p.reasons.Delete(reason) }

// check returns the outcome of the last login for this reason, if that was a moment ago.
func (p *pauses) check(reason string) (err error) {
	for key, value := range p.reasons.Range {
		if v := value.(*pause); time.Now().After(v.until) {
			p.reasons.Delete(key)
		} else if key == reason {
			err = v.err
		}
	}
	return err
}
