package config

import (
	"strings"

	"github.com/usher-mcp/usher/internal/policy"
)

// checkApprove checks the list of the calls that wait for a person.
func (c *checker) checkApprove(key string, s *Server) {
	c.need(s.Issuer == "" || len(s.Approve) == 0, key+".approve",
		"cannot work with another issuer: approvers sign in at Usher, which cannot tell whether one of them is "+
			"that issuer's caller; remove issuer, and add it under providers")
	for i, approval := range s.Approve {
		at := item(key+".approve", i)
		c.checkToolList(at+".tools", approval.Tools)
		c.need(len(approval.Tools) > 0, at, `needs tools, such as ["move_file"]`)
		c.need(len(approval.By) > 0, at, `needs by, such as ["group:sre"], or [self] for the caller`)
		c.checkApprovers(at+".by", approval.By)
	}
}

func (c *checker) checkApprovers(key string, entries []string) {
	c.checkExclusions(key, entries)
	for i, entry := range entries {
		at := item(key, i)
		named, excludes := policy.Exclusion(entry)
		switch {
		case named == policy.Self:
			c.need(!excludes, at, "takes nothing away, since nobody decides their own call without self; remove it")
		case strings.HasPrefix(named, "client:"):
			c.fail(at, "names a machine, which cannot sign in to decide; name people, as in group:sre")
		default:
			err := policy.CheckSelector(named)
			c.need(err == nil, at, "%v; self stands for the caller", err)
		}
	}
}

// checkApprovalWebhook never quotes the URL, which is a secret.
func (c *checker) checkApprovalWebhook() {
	const key = "gateway.approval_webhook"
	address := c.Gateway.ApprovalWebhook
	if address == "" {
		return
	}
	if u := c.parseHTTPURL(key, address, "https://hooks.example.com/usher"); u != nil {
		c.secureIfSet(key, address)
	}
}
