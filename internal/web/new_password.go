package web

// NewPassword is the page of an invitation or a reset.
type NewPassword struct {
	Action       string // where the form posts
	CSRF         string // hidden field csrf
	Token        string // hidden field token
	User, Email  string // whose password it sets; Email may be empty
	IsInvitation bool   // the user has had no password
	Error        string
}

func (NewPassword) file() string { return "new_password.html" }
