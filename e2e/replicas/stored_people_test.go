package replicas

import (
	"encoding/json"
	"net/url"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

// storedPeople is dan's invitation, carol's second factor, and a token that she has limited to reading.
type storedPeople struct {
	Invitation              string // the link's path and query
	FactorSecret            string
	RecoveryCode, SpentCode string
	ReadOnlyToken           string
}

func storePeople(t *testing.T, u *rig.Usher) *storedPeople {
	var invited struct{ URL string }
	check(t, json.Unmarshal([]byte(command(t, u, "user", "invite", "dan", "--json")), &invited))
	people := &storedPeople{Invitation: strings.TrimPrefix(invited.URL, u.URL)}

	u.AddUser("carol")
	carol := u.SignedIn(t, "carol")
	client := u.Register(t, nil)
	consent := carol.Open(client.AuthorizeURL(url.Values{"resource": {u.MCP}}))
	allowed := carol.Post(consent.ButtonForm("decision", "allow").With("access", "read"))
	people.ReadOnlyToken = client.Exchange(allowed.Code(), nil).Tokens().Access

	confirm := carol.Open(u.URL + "/account/factor").Form("current_password")
	app, codesPage := carol.Post(confirm.With("current_password", rig.Password)).Enrol()
	codes := rig.RecoveryCodes(codesPage.Text())
	people.FactorSecret = app.Secret
	people.RecoveryCode = codes[0]
	people.SpentCode = codes[1]
	askedForCode(t, u).EnterCode(people.SpentCode).WantText("9 left")
	return people
}

func askedForCode(t *testing.T, u *rig.Usher) *rig.Page {
	return u.Browser(t).Open(u.URL+"/login?next=/account").SignIn("carol", rig.Password)
}

func usePeople(t *testing.T, u *rig.Usher, people *storedPeople) {
	dan := u.Browser(t)
	invitation := dan.Open(u.URL + people.Invitation).Form("password")
	dan.Post(invitation.With("password", rig.Password)).WantText("Signed in as dan")

	askedForCode(t, u).EnterCode(people.SpentCode).Want(401)
	askedForCode(t, u).EnterCode(people.RecoveryCode).WantText("8 left")
	askedForCode(t, u).EnterCode(rig.AuthenticatorOf(t, people.FactorSecret).Code()).WantText("8 left")

	rig.CallTool(t, u.MCP, people.ReadOnlyToken, "whoami", nil).Want(200)
	rig.CallTool(t, u.MCP, people.ReadOnlyToken, "add_note", heldArguments).Want(403)
}
