package config

// The values of second_factor, which say who must have one.
const (
	SecondFactorOptional = "optional"
	SecondFactorAdmins   = "admins"
	SecondFactorEveryone = "everyone"
)

func (c *checker) checkSecondFactor() {
	c.oneOf("second_factor", &c.SecondFactor, SecondFactorOptional, SecondFactorAdmins, SecondFactorEveryone)
	// Without passwords the setting would protect nobody, and yet look as if it did.
	isRequired := c.SecondFactor == SecondFactorAdmins || c.SecondFactor == SecondFactorEveryone
	c.need(c.LocalSignIn || !isRequired, "second_factor",
		"applies only to local users, and local_sign_in is off; remove it, and require a second factor at the provider")
}
