package inprocess

// Reload puts settings in force without a restart. A later restart has them too.
func (u *Usher) Reload(settings string) {
	u.t.Helper()
	next := loadConfig(u.t, settings)
	next.Data = u.config.Data
	_, err := u.app.Reconfigure(u.t.Context(), next)
	check(u.t, err)
	u.config = next
}
