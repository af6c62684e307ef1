-- A stranger can make Usher look for an address at sign-in, so that must not read every user. The address is the word
-- after the name in the search column. The engines share no function that finds a space, so this measures the word by
-- trimming off all that is not one. selectUsersWithEmail in users.go repeats the expression.
-- +goose Up
CREATE INDEX users_email ON users (substr(search, length(name) + 2,
    length(substr(search, length(name) + 2, 255))
    - length(ltrim(substr(search, length(name) + 2, 255), replace(substr(search, length(name) + 2, 255), ' ', '')))));
