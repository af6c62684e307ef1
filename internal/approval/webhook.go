package approval

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"time"

	"golang.org/x/time/rate"

	"github.com/usher-mcp/usher/internal/identity/names"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/support/limit"
	"github.com/usher-mcp/usher/internal/support/safehttp"
)

// The bounds on notices, in each process. One account cannot fill the queue.
const (
	noticeBurst      = 10       // of one account
	noticesPerSecond = 1.0 / 20 // of one account
	maxQueued        = 200
	overallBurst     = 10
	overallPerSecond = 1 // which is what Slack takes
)

// Webhook tells the URL in gateway.approval_webhook of each call that begins to wait. It tries once.
type Webhook struct {
	address  func() string // as the settings have it now; "" for none
	outbound *safehttp.Guard
	log      *slog.Logger

	perAccount *limit.Buckets
	queue      chan notice
	logDropped rate.Sometimes
}

// notice is the body of the request. Chat services show its text.
type notice struct {
	Text      string    `json:"text"`
	ID        string    `json:"id"`
	URL       string    `json:"url"`
	User      string    `json:"user"`
	Server    string    `json:"server"`
	Tool      string    `json:"tool,omitempty"`
	ExpiresAt time.Time `json:"expires_at"`
	names.Aliases
}

// NewWebhook returns a Webhook that sends nothing until Run is called.
func NewWebhook(address func() string, outbound *safehttp.Guard, log *slog.Logger) *Webhook {
	return &Webhook{
		address:    address,
		outbound:   outbound,
		log:        log,
		perAccount: limit.NewBuckets(noticesPerSecond, noticeBurst),
		queue:      make(chan notice, maxQueued),
		logDropped: rate.Sometimes{Interval: time.Minute},
	}
}

// announce queues a notice, and never waits. isListed says whether the server lists the tool.
func (w *Webhook) announce(a *store.Approval, link string, isListed bool) {
	if w.address() == "" {
		return
	}
	wait := w.perAccount.Take(a.Account)
	if wait == 0 {
		select {
		case w.queue <- newNotice(a, link, isListed):
			return
		default:
		}
	}
	w.logDropped.Do(func() {
		w.log.Warn("too many calls to tell gateway.approval_webhook of each; `usher approval list` shows them all",
			"user", CallerName(a))
	})
}

// newNotice leaves out the client's name, and that of a tool which is not listed: the caller is free to word those.
func newNotice(a *store.Approval, link string, isListed bool) notice {
	n := notice{ID: a.ID, URL: link, User: CallerName(a), Server: a.Server, ExpiresAt: a.ExpiresAt}
	caller := CallerNames(a)
	n.Aliases = caller.Aliases()
	tool := "a tool"
	if isListed {
		n.Tool = a.Tool
		tool = asChatCode(a.Tool)
	}
	n.Text = fmt.Sprintf("%s wants to call %s on %s. Allow or deny: %s",
		callerInChat(caller), tool, asChatCode(a.Server), link)
	return n
}

// callerInChat names the caller by what is verified. A declared name appears only in place of a missing address.
func callerInChat(caller names.User) string {
	switch {
	case !caller.HasAlias():
		return asChatCode(caller.Name)
	case caller.Email == "":
		declared := notInPersonsName.ReplaceAllString(caller.Declared, "?")
		return fmt.Sprintf("%s (self-declared name `%.40s`)", asChatCode(caller.Name), declared)
	case plainAddress.MatchString(caller.Email):
		return "`" + caller.Email + "` (" + asChatCode(caller.Provider) + ")"
	}
	return asChatCode(caller.Email) + " (" + asChatCode(caller.Name) + ")"
}

// plainAddress matches an address that can neither end inline code nor mention somebody.
var plainAddress = regexp.MustCompile(`^[A-Za-z0-9_.+-]{0,63}[A-Za-z0-9]@[A-Za-z0-9.-]{1,100}$`)

// notInPersonsName matches all that markup, a mention or a link needs, and leaves names such as Zoë O'Neil readable.
var notInPersonsName = regexp.MustCompile(`[^\p{L} '-]`)

var mayBeMarkup = regexp.MustCompile(`[^A-Za-z0-9_.:-]`)

// asChatCode returns a name as inline code, without any character that could end that or mention somebody.
func asChatCode(name string) string {
	return fmt.Sprintf("`%.80s`", mayBeMarkup.ReplaceAllString(name, "?"))
}

// Run sends the notices, one at a time, until ctx ends.
func (w *Webhook) Run(ctx context.Context) {
	overall := rate.NewLimiter(overallPerSecond, overallBurst)
	for overall.Wait(ctx) == nil {
		select {
		case <-ctx.Done():
		case n := <-w.queue:
			err := w.send(ctx, n)
			if err != nil && ctx.Err() == nil {
				w.log.Warn("cannot tell gateway.approval_webhook of a call that waits",
					"approval", n.ID, "error", err.Error())
			}
		}
	}
}

// send returns an error that does not quote the URL, which is a secret.
func (w *Webhook) send(ctx context.Context, n notice) error {
	address := w.address()
	if address == "" || time.Now().After(n.ExpiresAt) {
		return nil
	}
	body, err := json.Marshal(n)
	if err != nil {
		return err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, address, bytes.NewReader(body))
	if err != nil {
		return errors.New("it is no URL")
	}
	request.Header.Set("Content-Type", "application/json")
	request.Close = true // its client is not kept, since a reload may change the URL

	response, err := w.outbound.Client(address).Do(request)
	if withURL, ok := errors.AsType[*url.Error](err); ok {
		return errors.New(strings.ReplaceAll(withURL.Err.Error(), request.URL.Hostname(), "(its host)"))
	}
	if err != nil {
		return err
	}
	_ = response.Body.Close()
	if response.StatusCode >= http.StatusMultipleChoices {
		return fmt.Errorf("it answered with the status %d", response.StatusCode)
	}
	return nil
}
