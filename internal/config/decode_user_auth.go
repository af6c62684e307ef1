package config

import (
	"maps"
	"reflect"

	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/token"
)

// userAuthSections has the types of user_auth and of the sections in it, each with the advice for another shape.
var userAuthSections = map[reflect.Type]string{
	reflect.TypeFor[UserAuth]():  "must be a section; write " + userAuthForms + "; or remove it",
	reflect.TypeFor[UserOAuth](): "must be a section: `oauth: {}`, or `oauth: {client_id: ID}`; or remove it",
	reflect.TypeFor[UserSecret](): "must be a section that says where a key goes, and holds none, " +
		"since each user gives their own: `secret: {header: NAME}`, or `secret: {env: NAME}` for a command",
}

// forgetMerged drops what << has put into a section of user_auth that is now given itself. Other sections add to
// what was merged. Here that could send one third party the client secret of another.
func (d *decoder) forgetMerged(key string, to reflect.Value) {
	if userAuthSections[to.Type()] == "" {
		return
	}
	to.SetZero()
	maps.DeleteFunc(d.sources, func(k, _ string) bool { return k != key && isWithin(k, key) })
}

// looksTurnedOff reports whether a section of user_auth is given as null or ~, which must not turn it on.
func looksTurnedOff(n *ast.NullNode, to reflect.Value) bool {
	return userAuthSections[to.Type()] != "" && n.GetToken().Type != token.ImplicitNullType
}
