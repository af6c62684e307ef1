package console

import (
	"github.com/usher-mcp/usher/internal/approval"
	"github.com/usher-mcp/usher/internal/identity/session"
	"github.com/usher-mcp/usher/internal/web"
)

// The segments of a path have only lower-case letters, or else session.Next does not return to it after a sign-in.
const (
	accountPath   = "/account"
	newTokenPath  = session.NewTokenPath
	tokenPath     = "/account/tokens/show"
	adminPath     = "/admin"
	clientsPath   = "/admin/clients"
	newClientPath = "/admin/clients/new"
	clientPath    = "/admin/clients/show"
	usersPath     = "/admin/users"
	newUserPath   = "/admin/users/new"
	invitePath    = "/admin/users/invite"
	userLinkPath  = "/admin/users/link"
	userPath      = "/admin/users/show"
	groupsPath    = "/admin/groups"
	serversPath   = "/admin/servers"
	newServerPath = "/admin/servers/new"
	serverPath    = "/admin/servers/show"
	changesPath   = "/admin/servers/changes"
	grantsPath    = "/admin/grants"
	auditPath     = "/admin/audit"
	exportPath    = "/admin/audit/export"

	factorPath       = "/account/factor"
	newRecoveryPath  = "/account/factor/recovery"
	removeFactorPath = "/account/factor/remove"
)

// pages lists every page of the console. The tabs appear in this order.
var pages = []page{
	{path: accountPath, panel: accountPage, actions: actions{
		"revoke":    revokeOwnGrant,
		"revokeall": revokeOwnGrants,
		"password":  changeOwnPassword,
	}},
	{path: factorPath, panel: factorPage, actions: actions{"begin": beginEnrolment}},
	{path: newRecoveryPath, panel: newRecoveryPage, actions: actions{"renew": renewRecoveryCodes}},
	{path: removeFactorPath, panel: removeFactorPage, actions: actions{"confirm": removeOwnFactor}},
	{path: newTokenPath, panel: newTokenPage, actions: actions{"add": addOwnToken}},
	{path: tokenPath, panel: tokenPage},
	{path: approval.PagePath, panel: approvalPage, actions: actions{"decide": decideApproval}},

	{path: adminPath, tab: "Overview", panel: overviewPage},

	{path: clientsPath, tab: "Clients", panel: clientsPage},
	{path: newClientPath, panel: newClientPage, actions: actions{"add": addClient}},
	{path: clientPath, panel: clientPage, actions: actions{
		"save":    saveClient,
		"secret":  replaceClientSecret,
		"disable": disableClient,
		"enable":  enableClient,
		"revoke":  revokeClientGrants,
		"delete":  deleteClient,
	}},

	{path: usersPath, tab: "Users", panel: usersPage},
	{path: newUserPath, panel: newUserPage, actions: actions{"add": addUser}},
	{path: invitePath, panel: invitePage, actions: actions{"add": inviteUser}},
	{path: userLinkPath, panel: passwordLinkPage},
	{path: userPath, panel: userPage, actions: actions{
		"save":       saveUser,
		"password":   setUserPassword,
		"reset":      resetUserPassword,
		"disable":    disableUser,
		"enable":     enableUser,
		"revoke":     revokeUserGrants,
		"disconnect": revokeUserGrant,
		"delete":     deleteUser,

		"resetfactor": resetUserFactor,
	}},

	{path: groupsPath, tab: "Groups", panel: groupsPage},

	{path: serversPath, tab: "Servers", panel: serversPage},
	{path: newServerPath, panel: newServerPage, actions: actions{"add": addServer}},
	{path: serverPath, panel: serverPage, actions: actions{
		"verify": verifyServer,
		"remove": removeServer,
	}},
	{path: changesPath, panel: toolChangesPage, actions: actions{"accept": acceptTools}},

	{path: grantsPath, tab: "Grants", panel: grantsPage, actions: actions{"revoke": revokeGrant}},

	{path: auditPath, tab: "Audit log", panel: auditPage},
	{path: exportPath, download: exportAuditLog},
}

// page is a row of the table pages.
type page struct {
	path string
	// tab is the page's entry in the navigation of /admin. A page without one marks the tab that its path lies under.
	tab string
	// panel describes the page. If it returns a refusal, the browser gets a "Not found" page with that text.
	panel func(*visit) (web.Panel, error)
	// download takes the place of panel for a reply that is a file. It writes the reply itself.
	download func(*visit) error
	actions  actions
}

// actions holds a page's actions by their verb. The form of an action posts to the page's path, a slash and the verb.
type actions map[string]action

// action does what a form asks for. If it returns a refusal, the page is shown again with that text.
type action func(*visit) (result, error)

// result says what the user sees after an action has succeeded.
type result struct {
	notice string
	secret string // a client secret or a personal token, which is shown once
	next   string // the address to go to; empty means the action's own page
}
