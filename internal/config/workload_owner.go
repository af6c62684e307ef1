package config

import (
	"slices"
	"strings"
)

var (
	// publicIssuers give JWTs to anybody who signs up.
	publicIssuers = []string{
		"https://token.actions.githubusercontent.com", "https://gitlab.com", "https://accounts.google.com",
		"https://agent.buildkite.com", "https://app.terraform.io", "https://oidc.vercel.com",
	}
	// subjectPrefixes come before the owner in a platform's sub.
	subjectPrefixes = []string{
		"repo:", "repository_owner:", "repository_owner_id:", "repository_id:", "project_path:",
		"organization:", "owner:", "system:serviceaccount:",
	}
	// ownerClaims are an owner's or a project's name or id, or a path that begins with the owner.
	ownerClaims = []string{
		"repository", "repository_id", "repository_owner", "repository_owner_id", "workflow_ref",
		"enterprise", "enterprise_id", "project_path", "project_id", "namespace_path", "namespace_id",
		"organization_slug", "organization_id", "pipeline_id",
		"terraform_organization_name", "terraform_organization_id", "terraform_project_id", "terraform_workspace_id",
		"owner", "owner_id", "hd", "google/compute_engine/project_id", "google/compute_engine/project_number",
	}
	// copyableClaims can have the same value in anybody else's project.
	copyableClaims = []string{
		"ref", "ref_type", "ref_path", "ref_protected", "base_ref", "head_ref", "sha",
		"environment", "environment_protected",
		"workflow", "job_workflow_ref", "event_name", "pipeline_source", "actor", "actor_id",
		"run_attempt", "run_number", "repository_visibility", "project_visibility",
		"runner_environment", "email_verified",
	}
)

// pinsOwner reports whether some claim keeps out the jobs of the issuer's other customers.
// What the claims of an unknown platform mean is not known, so there they get the benefit of the doubt.
func (w Workload) pinsOwner() bool {
	isPublic := slices.Contains(publicIssuers, strings.TrimSuffix(w.Issuer, "/"))
	isGitHub := strings.HasPrefix(w.Claims["sub"], "repo:") // a GitHub server has the same claims under any issuer
	knownPlatform := isPublic || isGitHub
	for claim, pattern := range w.Claims {
		if claimPinsOwner(claim, pattern, knownPlatform) {
			return true
		}
	}
	return false
}

func claimPinsOwner(claim, pattern string, knownPlatform bool) bool {
	switch {
	case slices.Contains(sharedClaims, claim), slices.Contains(copyableClaims, claim):
		return false
	case slices.Contains(ownerClaims, claim):
		return beginsWithOwner(pattern)
	case claim == "sub":
		return subjectPinsOwner(pattern, knownPlatform)
	case claim == "email":
		_, domain, found := strings.Cut(pattern, "@")
		anyGmail := domain == "gmail.com" && strings.Contains(pattern, "*")
		return found && !strings.Contains(domain, "*") && !anyGmail
	}
	return !knownPlatform && strings.Trim(pattern, "*") != ""
}

func subjectPinsOwner(pattern string, knownPlatform bool) bool {
	fixed, _, hasWildcard := strings.Cut(pattern, "*")
	if !hasWildcard {
		return true
	}
	for _, prefix := range subjectPrefixes {
		if rest, ok := strings.CutPrefix(pattern, prefix); ok {
			return beginsWithOwner(rest)
		}
		if strings.HasPrefix(prefix, fixed) { // the wildcard comes even earlier, as in *:ref:refs/heads/main
			return false
		}
	}
	return !knownPlatform
}

// beginsWithOwner reports whether a whole name comes before the first wildcard. acme* also matches acme-fans.
func beginsWithOwner(pattern string) bool {
	fixed, _, hasWildcard := strings.Cut(pattern, "*")
	return !hasWildcard || strings.IndexAny(fixed, "/:") > 0
}
