// Package authserver is the OAuth 2.1 authorization server: its endpoints and their pages. Call New, then Mount.
//
// Each job is a small type that holds only what it needs. What a client may be issued, and how tokens are made, is in
// the package issue. To add a grant type, start at the table in grant_types.go.
//
// Wiring:
//
//	server.go                Options, and New, which connects the types below
//	routes.go                the path of each endpoint
//
// Clients:
//
//	clients.go               finding a client, and recording that a user has allowed it
//	clients_document.go      clients whose id is the URL of a metadata document
//	clients_recheck.go       noticing that such a document has been withdrawn
//	clientauth.go            client authentication
//	clientauth_limit.go      the rate limit on what a self-registered client does without a user
//	clientauth_workload.go   a workload's JWT in the place of client authentication
//	params.go                reading forms and credentials from a request
//	register.go              dynamic registration (RFC 7591)
//	register_metadata.go     what a client may say about itself
//	register_manage.go       reading, changing and deleting a registration (RFC 7592)
//
// The browser's way from an authorization request to a code:
//
//	authorize.go             the authorization endpoint
//	pkce.go                  the challenge and its verifier, and which clients may leave them out
//	prompts.go               what OpenID Connect lets a request demand of sign-in and consent
//	flow.go                  the request as it travels from page to page
//	redirect.go              which redirect URIs a client may use, and sending the browser back to it
//	signin.go                the sign-in page, passwords, and signing out
//	signin_provider.go       signing in at a provider
//	forward.go               when a server needs a new token from the user's provider
//	consent.go               the consent page
//	consent_record.go        what a decision leaves in the code and in the audit log
//	consent_link.go          the page for linking that may follow consent
//	describe.go              a request as the pages show it
//
// The device flow (RFC 8628), which ends in grant_device_code.go:
//
//	device.go                the device authorization endpoint
//	device_page.go           the page on which a user enters the code and consents
//	device_link.go           the page for linking that may follow it
//	device_usercode.go       user codes, and the limit on guessing them
//
// Tokens:
//
//	token.go                 the token endpoint
//	grant_types.go           the table of grant types
//	grant_NAME.go            one file for each grant type
//	grant_refresh_stepup.go  telling a routine refresh from one that answers a step-up challenge
//	introspect.go            introspection (RFC 7662)
//	revoke.go                revocation (RFC 7009)
//	userinfo.go              OpenID Connect's userinfo endpoint
//	metadata.go              the server's metadata and its key set
package authserver
