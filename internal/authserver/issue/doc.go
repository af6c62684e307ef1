// Package issue decides what a client may be issued for a request, and makes the tokens. It has no HTTP handlers, and
// leaves it to its caller to check the code, refresh token or assertion that a request presents.
//
// A [Resolver] turns the parameters resource and scope into access, which is a list of servers with scopes on each:
//
//	resolver.go   the access that a new grant asks for, and what of it is still allowed later
//	scope.go      reading the scope parameter
//	narrow.go     the access that a token request asks of an existing grant, and what the rules leave of it
//	delegate.go   the access that a token exchange gives on another server
//	pending.go    packing long lists of tools while a request waits for its user
//
// An [Issuer] makes tokens in two steps, so that a refusal spends no code and no refresh token. First ForGrant,
// ForMachine or Mint prepares a response. Then the caller stores what the response rests on, and calls Deliver.
//
//	request.go    a token request whose client is known
//	issuer.go     access tokens, and their delivery
//	grant.go      the checks of a user's grant before each token
//	machine.go    the token that a client holds for itself
//	binding.go    binding tokens and grants to a DPoP key
//	refresh.go    refresh tokens and lifetimes
//	idtoken.go    ID tokens, and the claims about a user
package issue
