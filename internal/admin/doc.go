// Package admin holds no code itself. The two packages beneath it are how Usher is administered.
//
// Package operator does the work. It lists and changes users, clients, servers and grants, and reads the audit log.
// It checks the input, writes to the store and records the audit event, but it does not ask who is calling. The command
// line and the pages both call it, so a new rule about what may be changed belongs there.
//
// Package console serves the pages /account and /admin. It decides who may open a page, reads the forms, and calls
// operator. Its package comment says how to add a page.
package admin
