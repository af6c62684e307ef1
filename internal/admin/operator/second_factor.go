package operator

import (
	"context"
	"errors"

	"github.com/usher-mcp/usher/internal/store"
)

// SecondFactor returns a user's second factor, or nil if they have none.
func (s *Service) SecondFactor(ctx context.Context, userID string) (*store.SecondFactor, error) {
	f, err := s.Store.SecondFactor(ctx, userID)
	if errors.Is(err, store.ErrNotFound) {
		return nil, nil
	}
	return f, err
}

// ResetSecondFactor removes a user's second factor with its recovery
// codes and its throttle, and signs their browsers out. Their grants stay.
func (s *Service) ResetSecondFactor(ctx context.Context, name string) error {
	u, err := s.findUser(ctx, name)
	if err != nil {
		return err
	}
	if u.Provider != "" {
		return inputErrorf("the user %q signs in with %s; reset their second factor there", name, u.Provider)
	}
	id, err := s.Store.SecondFactorID(ctx, u.ID)
	if err != nil {
		return err
	}
	if id == "" {
		return inputErrorf("the user %q has no second factor", name)
	}
	err = s.Store.DeleteSecondFactor(ctx, u.ID, id)
	if errors.Is(err, store.ErrExists) {
		return inputErrorf("the second factor of %q changed meanwhile; try again", name)
	}
	if err != nil {
		return err
	}
	s.recordUserChange(ctx, u.Name, "second factor reset")
	return nil
}

// AdminsWithoutSecondFactor names the enabled administrators who
// sign in with a password alone. selectors is the setting admins.
func (s *Service) AdminsWithoutSecondFactor(ctx context.Context, selectors []string) ([]string, error) {
	users, err := s.Store.UsersWithOnlyAPassword(ctx, len(selectors) == 0)
	if err != nil {
		return nil, err
	}
	var names []string
	for _, u := range users {
		if !u.Disabled && u.IsAdmin(selectors) {
			names = append(names, u.Name)
		}
	}
	return names, nil
}
