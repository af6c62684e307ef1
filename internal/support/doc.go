// Package support has no code of its own. It groups the small helpers that the other packages share:
//
//   - httpx: JSON replies, CORS, deadlines and the caller's address, for the routes that Usher serves.
//   - safehttp: an HTTP client for URLs that somebody else chose, which stays off private networks.
//   - fetch: asking another server for a small document, and keeping the last good one through an outage.
//   - limit: rate limits, and bounds on connections, memory and processor time.
//   - safefile: writing a private file so that it is either whole or absent.
//   - credfile: the format of the file in which the client keeps its credentials.
package support
