// Package catalog keeps each server's tools in the store, and notices when they change.
//
// A running gateway has a Watcher for each server. A command calls Load for the tools as the gateway sees them,
// Waiting for the changes, and Accept.
//
// Definitions come from two sources. Usher's own listing speaks for everybody: it fills the policy.Catalog, and so
// decides what is read-only and what is blocked. A client's list may echo whatever its user sends, so it is never
// trusted, and has effects only for that user's account.
//
// A server with user_auth has no listing that speaks for everybody. There Users takes the Watcher's place, and keeps
// such a record for each user, from Usher's own listing with that user's link.
package catalog
