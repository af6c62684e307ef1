package web

import "html/template"

// Target is a server that a client asks to use.
type Target struct {
	Name   string // as the operator named it
	URL    string // its host in lower case and punycode
	Scopes string // what is asked of it, in brief
}

// Provider is a button of the sign-in page.
type Provider struct{ Name, Label string }

// Request describes an authorization request to the user who decides on it.
type Request struct {
	ClientName   string // may be empty
	ClientID     string
	SelfDeclared bool   // the client chose its name; nobody checked it
	VerifiedHost string // the host that serves the client's metadata document, if it has one
	RedirectHost string // where the code will go: a host, or an app's scheme
	Loopback     bool   // any program on the user's machine can receive the code
	AppScheme    bool   // whichever app claims the scheme receives the code
	OpensWebPage bool   // the app may hand the code on to a web site, which RedirectHost then shows
	Targets      []Target
	Learns       []string // what the client is told about the user
}

// SignIn is the sign-in page. It posts to /login.
type SignIn struct {
	CSRF       string   // hidden field csrf
	Flow       string   // hidden field flow
	Next       string   // hidden field next: the page that waits, if no client does
	Request    *Request // nil when no client is waiting
	Username   string   // what was typed before
	Error      string
	Providers  []Provider
	NoPassword bool
	Again      bool // the user has asked to use another account
	ForAdmin   bool // the page that waits is part of /admin
	ForToken   bool // the page that waits makes a personal token
}

// Consent is the consent page. It posts to /oauth/consent, and its
// "use another account" button posts the same hidden fields to /logout.
type Consent struct {
	CSRF    string
	Flow    string
	User    string
	Request Request
	Servers Offer
	Device  *DeviceRequest // if set, the page posts to /device
}

// DeviceRequest is the device that a Consent is for.
type DeviceRequest struct {
	Code    string
	Address string // where its request came from
	Page    string // the consent page's own address
}

// Device is the page that asks for a device's code, and that says how the request ended.
type Device struct {
	CSRF, User      string
	Code, Error     string
	Allowed, Denied bool
}

// Problem is an error page.
type Problem struct {
	Title      string
	Message    string
	Advice     string     // what to do next; may be empty
	Code       string     // the OAuth error code; may be empty
	ID         string     // finds the log line; may be empty
	Link       string     // a checked http(s) URL back to the client; may be empty
	AppLink    CheckedURL // in place of Link, with an app's scheme
	LinkHost   string
	CSRF, Flow string // if set, the page offers to use another account

	OffersSignIn bool // the page links to /login
}

// CheckedURL is a URL whose scheme is known to run no script. A template links to it even if it is not http or https.
type CheckedURL = template.URL
