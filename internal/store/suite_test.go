package store

import (
	"crypto/rand"
	"errors"
	"path/filepath"
	"reflect"
	"sync"
	"testing"
	"time"

	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/testenv"
)

// suite runs on every engine. Each test gets an empty database.
var suite = map[string]func(*db){
	"UsersAreFoundByIDAndName":              usersAreFound,
	"UsersAreSearchedAndPaged":              usersAreSearchedAndPaged,
	"ConcurrentEditsAreAllKept":             concurrentEditsAreKept,
	"SessionsEnd":                           sessionsEnd,
	"FirstUserIsAddedOnce":                  firstUserIsAddedOnce,
	"ClientsAreKeptAndEdited":               clientsAreKeptAndEdited,
	"RegisterDropsTheOldestUnused":          registerDropsTheOldestUnused,
	"OnlyRightsRaiseTheRevision":            onlyAChangeOfRightsRaisesTheRevision,
	"AnonymousRowsAreBoundedInBytes":        anonymousRowsAreBoundedInBytes,
	"SigningKeysAreReplacedAtomically":      signingKeysAreReplaced,
	"UnstorableTextMatchesNothing":          unstorableTextMatchesNothing,
	"OneRacingRedemptionWins":               oneRedemptionWins,
	"OneRacingRotationWins":                 oneRotationWins,
	"FailedWriteUndoesItselfAlone":          failedWriteUndoesItselfAlone,
	"GrantsAreFilteredAndPaged":             grantsAreFilteredAndPaged,
	"RemovalTakesWhatDependsOnIt":           removalTakesDependents,
	"RemovalBeatsRacingWrites":              removalBeatsRacingWrites,
	"DevicesAreFoundAndSwept":               devicesAreFoundAndSwept,
	"OneRacingRetrySpendsAnApproval":        oneRetrySpendsAnApproval,
	"ApprovalsAreBoundedByAccount":          approvalsAreBounded,
	"ApprovalsGoWithTimeOrTheirCaller":      approvalsGo,
	"LinksAreKeptByUserAndServer":           linksAreKeptByUserAndServer,
	"OneRacingLeaseOfALinkWins":             oneRacingLeaseOfALinkWins,
	"BackendSessionsAreBoundedByUser":       backendSessionsAreBoundedByUser,
	"MergeSessionsChangeOnceForEachVersion": mergeSessionsChangeOnceForEachVersion,
	"MergeSessionsAreBoundedByAccount":      mergeSessionsAreBoundedByAccount,
	"UserCatalogsGoWithTheirLinks":          userCatalogsGoWithTheirLinks,
	"OneRacingAnswerWins":                   oneAnswerWins,
	"MachineTokensAreWithdrawn":             machineTokensAreWithdrawn,
	"ServersAreKeptAndEdited":               serversAreKeptAndEdited,
	"EachPasswordHasItsOwnID":               eachPasswordHasItsOwnID,
	"OneRacingUseOfAPasswordLinkWins":       oneRacingUseOfAPasswordLinkWins,
	"PasswordLinksDie":                      passwordLinksDie,
	"AChangeOvertakesAPasswordLink":         aChangeOvertakesAPasswordLink,
	"LocalUsersAreFoundByEmail":             localUsersAreFoundByEmail,
	"AnAddressIsFoundByAnIndex":             anAddressIsFoundByAnIndex,
	"OnceHappensOnce":                       onceHappensOnce,
	"TasksAreRecordedForEveryStore":         tasksAreRecorded,
	"ThrottlesAreShared":                    throttlesAreShared,
	"SweepTakesOnlyWhatHasExpired":          sweepTakesOnlyWhatHasExpired,
	"RevisionShowsChangesToEveryStore":      revisionShowsChanges,
	"ConcurrentOpensMigrateOnce":            concurrentOpensMigrateOnce,
	"NewerSchemaIsRefusedUntouched":         newerSchemaIsRefused,
	"ClosedStoreFailsAndItsWritesLast":      closedStoreFails,
	"MissingDatabaseIsNotCreated":           missingDatabaseIsNotCreated,
	"EveryTableIsCopied":                    everyTableIsCopied,
	"BackupIsOneMoment":                     backupIsOneMoment,
	"EarlierBackupRestores":                 earlierBackupRestores,
	"WriteOutlivesACallerThatHasHungUp":     writeOutlivesItsCaller,
}

func runSuite(t *testing.T, newDatabase func(testing.TB) string) {
	for name, test := range suite {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(&db{t, newDatabase(t)})
		})
	}
}

func TestSQLite(t *testing.T) {
	t.Parallel()
	runSuite(t, func(t testing.TB) string { return filepath.Join(t.TempDir(), "usher 100%#.db") })
}

func TestPostgres(t *testing.T) {
	t.Parallel()
	pg := testenv.Postgres(t)
	// This one stops the server, so it ends before the parallel ones begin.
	t.Run("OutageIsAnErrorAndPasses", func(t *testing.T) { outageIsAnError(&db{t, pg.NewDatabase(t)}, pg) })
	// Each test holds up to two pools, so a machine with many cores must not run them all at once.
	slots := make(chan struct{}, 4)
	runSuite(t, func(t testing.TB) string {
		slots <- struct{}{}
		t.Cleanup(func() { <-slots })
		return pg.NewDatabase(t)
	})
}

// db is a test with its database.
type db struct {
	*testing.T
	dsn string
}

// open returns a new Store. Two of them stand for two processes.
func (t *db) open() *Store {
	t.Helper()
	s, err := Open(t.Context(), t.dsn)
	t.ok(err)
	t.Cleanup(func() { t.ok(s.Close()) })
	return s
}

// seeded is open, with the users al and bo and the clients app and cli.
func (t *db) seeded() *Store {
	t.Helper()
	s := t.open()
	for user, client := range map[string]string{"al": "app", "bo": "cli"} {
		t.ok(s.AddUser(t.Context(), &User{ID: user, Name: user}))
		t.ok(s.AddClient(t.Context(), &Client{ID: client}))
	}
	return s
}

func (t *db) ok(err error) {
	t.Helper()
	t.is(err, nil)
}

func (t *db) is(err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got the error %v, want %v", err, want)
	}
}

// gives returns a check of a call's results: t.gives(want)(s.User(ctx, id)).
func (t *db) gives(want any) func(any, error) {
	return func(got any, err error) {
		t.Helper()
		t.ok(err)
		if !reflect.DeepEqual(got, want) {
			t.Fatalf("got %+v, want %+v", got, want)
		}
	}
}

func (t *db) missing(_ any, err error) {
	t.Helper()
	t.is(err, ErrNotFound)
}

// rows counts the rows of a table, expired ones too.
func (t *db) rows(s *Store, table string, want int) {
	t.Helper()
	t.gives(want)(get(t.Context(), s, scanValue[int], `SELECT count(*) FROM `+table))
}

const racers = 8

// race makes its calls at once, and returns their errors.
func race(call func(i int) error) []error {
	errs, start := make([]error, racers), make(chan struct{})
	var wg sync.WaitGroup
	for i := range errs {
		wg.Go(func() {
			<-start
			errs[i] = call(i)
		})
	}
	close(start)
	wg.Wait()
	return errs
}

// winner returns the one call that succeeded. The others must have returned ErrExists.
func (t *db) winner(errs []error) int {
	t.Helper()
	winner := -1
	for i, err := range errs {
		if err == nil && winner < 0 {
			winner = i
		} else {
			t.is(err, ErrExists)
		}
	}
	if winner < 0 {
		t.Fatal("no call succeeded")
	}
	return winner
}

var (
	past   = time.Now().Add(-time.Hour).Truncate(time.Millisecond).UTC()
	future = past.Add(24 * time.Hour)
	access = []policy.Access{{Resource: "https://mcp.example/mcp", Scopes: []string{"mcp:tools"}}}
)

func newGrant(id, user, client string) *Grant {
	return &Grant{
		ID: id, UserID: user, ClientID: client, UsedAt: past, RefreshUntil: future, ExpiresAt: future.Add(time.Hour),
		RedirectURI: "https://app.example/cb", Authorization: Authorization{Access: access}, CreatedAt: past,
	}
}

// newToken returns a refresh token whose id is its grant's and then suffix.
func newToken(g *Grant, suffix string) *RefreshToken {
	return &RefreshToken{ID: g.ID + suffix, GrantID: g.ID, Hash: "hash of " + g.ID + suffix}
}

// spend returns g's first refresh token as it is once spent.
func spend(g *Grant, until time.Time, successor string) *RefreshToken {
	token := newToken(g, "")
	token.GraceUntil, token.Successor = until, successor
	return token
}

func (t *db) code(s *Store, user, client string) *Code {
	t.Helper()
	c := &Code{
		Hash:          rand.Text(),
		UserID:        user,
		ClientID:      client,
		ExpiresAt:     future,
		RedirectURI:   "app:/cb",
		Challenge:     "c",
		Authorization: Authorization{Access: access},
	}
	t.ok(s.AddCode(t.Context(), c))
	return c
}

// login stores g, with a refresh token of the same id.
func (t *db) login(s *Store, g *Grant) *Grant {
	t.Helper()
	t.ok(s.RedeemCode(t.Context(), t.code(s, g.UserID, g.ClientID).Hash, g, newToken(g, "")))
	return g
}
