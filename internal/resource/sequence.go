package resource

import (
	"net/http"

	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/oauth/dpop"
)

// Request is one HTTP request on its way through Serve, which fills in the fields after HTTP in their order.
type Request struct {
	Writer http.ResponseWriter
	HTTP   *http.Request

	Token  string
	Caller *Caller
	Proof  *dpop.Proof   // nil for a bearer token
	Body   []byte        // which later steps may replace with an edited one
	Call   *mcpwire.Call // empty for a request without a body

	IsUnreadable bool       // the call was refused as it was read, so no other decision may be made on it
	Resource     *Protected // the one that has decided; Review may replace it with one for the caller
}

// Steps is what the gateway and package guard each do in their own way, for one Request.
// Serve calls the methods in this order, and stops at the first error or denial.
type Steps interface {
	// Verify returns whom the request's token stands for.
	Verify() (*Caller, error)
	// Throttle counts the request against its caller's rate limit.
	Throttle() error
	// Unauthenticated is told why authentication has failed, if it has. It returns the error to answer with.
	Unauthenticated(err error) error

	// ReadBody reads the whole body. It may bound what one caller holds at a time.
	ReadBody() ([]byte, error)

	// Review is given the decision, in which nil lets the call pass, and returns the one that counts.
	Review(denial *Denial) *Denial

	// Register counts the request as in flight, so that it can be ended from outside.
	Register() error
	// AddCredentials adds what tells the MCP server who is calling.
	AddCredentials() error
	// Send has the MCP server answer, and passes on what the caller may see of the reply.
	// It returns an error only while nothing has been written.
	Send() error
	// Finish records the outcome. It follows each Register that succeeded, whatever happens in between.
	Finish()
}

// Serve takes a request through the steps that every request takes. It answers a call that is denied.
// If it returns an error, nothing has been written, and the caller must answer with Refuse.
func (p *Protected) Serve(r *Request, steps Steps) error {
	if err := p.Origins.Check(r.HTTP); err != nil {
		return err
	}
	if err := p.authenticate(r, steps); err != nil {
		return steps.Unauthenticated(err)
	}
	return p.ServeCaller(r, steps)
}

// ServeCaller is Serve from ReadBody on, for a request whose Token and Caller are known. A merge has checked them
// for the requests that it sends to its members.
func (p *Protected) ServeCaller(r *Request, steps Steps) (err error) {
	r.Body, err = steps.ReadBody()
	if err != nil {
		return err
	}
	var denial *Denial
	r.Call, denial = ReadCall(r.HTTP, r.Body)
	r.IsUnreadable = denial != nil

	r.Resource = p
	if denial == nil {
		denial = p.Decide(r.Caller, r.Call, r.HTTP.Header)
	}
	denial = steps.Review(denial)
	if denial != nil {
		r.Resource.Deny(r, denial)
		return nil
	}

	if err := steps.Register(); err != nil {
		return err
	}
	defer steps.Finish()

	// Credentials come after the decision, so that a call which is denied costs no signature and asks no provider.
	if err := steps.AddCredentials(); err != nil {
		return err
	}
	return steps.Send()
}

func (p *Protected) authenticate(r *Request, steps Steps) (err error) {
	r.Token, err = AccessToken(r.HTTP)
	if err != nil {
		return err
	}
	r.Caller, err = steps.Verify()
	if err != nil {
		return err
	}

	// Check the proof before the rate limit, so that a stolen token cannot use up its owner's quota.
	// Record the proof after it, so that one account cannot fill the replay cache.
	r.Proof, err = p.checkProof(r)
	if err != nil {
		return err
	}
	if err := steps.Throttle(); err != nil {
		return err
	}
	if r.Proof == nil {
		return nil
	}
	if err := p.SeenProofs.Spend(r.Proof); err != nil {
		return err
	}
	// The check of the proof was charged to the limit for anonymous callers. This caller is known, so refund it.
	p.Proofs.Refund(r.HTTP.Context(), r.Proof)
	return nil
}
