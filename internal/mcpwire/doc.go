// Package mcpwire is the only code that knows how MCP looks on the wire. It is written for an intermediary, which
// must pass on what it does not understand: messages stay bytes, and a change keeps every other byte as it was.
//
//   - names.go, paths.go: methods, headers, revisions, and the places in a message that matter.
//   - message.go, fields.go: Message, and Parse for what a peer sends.
//   - read.go: Read, the strict reading of a client's message on which permissions are decided.
//   - members.go, edit.go, lists.go: finding and replacing members, and filtering lists, without decoding the rest.
//   - sniff.go: quick tests that tell which messages need that work.
//   - headers.go, paramheaders.go: the headers that mirror parts of the body.
//   - events.go, eventreader.go, keepalive.go: server-sent events.
//   - reply_reader.go, rewrite.go: reading and changing the messages of a reply of any size, in constant memory.
//
// Package mcpclient beneath it is for the few times that Usher is an MCP client itself. The one MCP request that is
// written elsewhere is the fixed probe in oauth/discover, so that programs that use package client link none of this.
package mcpwire
