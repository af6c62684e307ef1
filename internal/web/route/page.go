package route

import (
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"net/http"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/support/httpx"
	"github.com/usher-mcp/usher/internal/support/limit"
	"github.com/usher-mcp/usher/internal/web"
)

// Problem is an error that a user is shown.
type Problem struct {
	web.Problem
	Status int   // zero means 400
	Cause  error // for the log only
}

func (p *Problem) Error() string {
	if p.Cause != nil {
		return p.Message + ": " + p.Cause.Error()
	}
	return p.Message
}

// Show returns a Problem with the status 400.
func Show(title, message, advice string) *Problem {
	return &Problem{Problem: web.Problem{Title: title, Message: message, Advice: advice}}
}

// LinkReason gives p its ID now, and returns reason with that ID in it. Use the result in the audit event of the
// refusal that p shows. A search for the ID then finds that event, and the Router records no other.
func (p *Problem) LinkReason(reason string) string {
	p.ID = newErrorID()
	return reason + " (error ID " + p.ID + ")"
}

func newErrorID() string { return rand.Text()[:10] }

// Page mounts a route for browsers. Its handlers find the form parsed, and its errors are pages.
func (rt *Router) Page(pattern string, m Methods) {
	parsed := Methods{}
	for method, h := range m {
		parsed[method] = func(w http.ResponseWriter, r *http.Request) error {
			if err := rt.parsePageForm(r); err != nil {
				return err
			}
			return h(w, r)
		}
	}
	serve := rt.limited(limit.Pages, rt.byMethod(parsed))
	rt.mount(pattern, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		limitBody(w, r, maxSignedInBody)
		if err := serve(w, r); err != nil {
			rt.showError(w, r, err)
		}
	}))
}

// showError writes err as a page. It logs and audits the cause under an ID that the page shows.
func (rt *Router) showError(w http.ResponseWriter, r *http.Request, err error) {
	problem, ok := errors.AsType[*Problem](err)
	if !ok {
		e := oauth.AsError(err)
		httpx.SetRetryAfter(w, e.RetryAfter)
		problem = problemOf(e)
	}
	page := problem.Problem
	status := max(problem.Status, http.StatusBadRequest)
	level := slog.LevelInfo
	if status >= http.StatusInternalServerError {
		level = slog.LevelError
	}
	if status != http.StatusTooManyRequests { // a flood must not fill the log
		if page.ID == "" {
			page.ID = newErrorID()
			rt.auditPage(r, page.ID, status, err)
		}
		rt.Log.Log(r.Context(), level, "page refused",
			"id", page.ID, "path", oauth.Printable(r.URL.Path), "status", status, "error", err.Error())
	}
	web.Render(w, r, status, page)
}

// auditPage leaves the query out, since that may hold a code or a sealed request.
func (rt *Router) auditPage(r *http.Request, errorID string, status int, err error) {
	if rt.Audit == nil {
		return
	}
	rt.Audit.Record(r.Context(), audit.Event{
		Type:   audit.PageRefused,
		Detail: fmt.Sprintf("error ID %s, status %d, %s", errorID, status, oauth.Printable(r.URL.Path)),
		Reason: rt.HideSecrets(err.Error()),
	})
}

// problemOf words an OAuth error for a user.
func problemOf(e *oauth.Error) *Problem {
	const wait = "Wait a moment, then reload this page."
	var problem *Problem
	switch e.Status {
	case http.StatusTooManyRequests:
		problem = Show("Too many requests", "This address has sent too many requests.", wait)
	case http.StatusServiceUnavailable:
		problem = Show("Temporarily unavailable", "The service cannot finish this just now.", wait)
	default:
		const goBack = "Go back to the app that sent you here, and connect again."
		problem = Show("This request cannot be used", "The cause: "+e.Description+".", goBack)
	}
	problem.Status = e.Status
	problem.Code = e.Code
	return problem
}

// SeeOther ends a page's handler with a 303. to is an absolute URL, or a path of Usher's own without the base path.
func SeeOther(w http.ResponseWriter, r *http.Request, to string) error {
	http.Redirect(w, r, web.Address(r, to), http.StatusSeeOther)
	return nil
}
