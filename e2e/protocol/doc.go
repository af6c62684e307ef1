// Package protocol tests the authorization server from outside, against the built binary.
package protocol
