package last

import (
	"context"
	"hash/maphash"
	"math/rand/v2"
	"strings"
	"sync"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/stanza"
	"xmppd/presence"
	"xmppd/session"
)

const (
	shards = 256
	// The Log has room for twice the most users that the node has had, and this many more. So it fills only if the
	// database takes no writes for as long as all users need to be replaced by others.
	spareRoom = 200_000
	maxStatus = 256 // bytes
)

// Store is what the Log needs from the database.
type Store interface {
	Touch(ctx context.Context, run account.Run, alive time.Time, visits []account.Visit) error
	LastVisits(ctx context.Context, jids []string, living []account.Run) (map[string]account.Visit, error)
	SilentRuns(ctx context.Context, since time.Time) ([]account.Run, error)
	SettleRun(ctx context.Context, run account.Run) (more bool, err error)
	EndRun(ctx context.Context, run account.Run) error
}

// Cluster reaches the Logs of the other nodes.
type Cluster interface {
	// Unsaved asks each node that does not count as dead, and says whether all have answered. It blocks.
	Unsaved(ctx context.Context, jids []string) (found []account.Unsaved, all bool)
}

var errUnanswered = stanza.ErrInternal.Because("Another node does not answer; try again")

// Log records the logins and departures of this node's users until they are saved.
// Logins are recorded so that the database knows who was online even if the process is killed.
type Log struct {
	Cluster Cluster // nil on a single node; set before serving

	cfg    Config
	run    account.Run
	seed   maphash.Seed
	shards [shards]shard

	// For Run and Close only.
	enrolled bool          // the database may know of the run
	dead     []account.Run // whose visitors are being settled
}

// shard's lock is taken after a user's.
type shard struct {
	mu      sync.Mutex
	pending map[string]entry // an entry stays until it is saved, so that Seen always finds it
	peak    int              // the most users that the node had at any note
	_       [40]byte         // a cache line each
}

type entry struct {
	at, created int64 // at is in Unix nanoseconds
	status      string
	saving      bool // and not replaced since
}

func (e entry) visit(jid string) account.Visit {
	return account.Visit{Activity: account.Activity{JID: jid, At: time.Unix(0, e.at), Status: e.status}, Created: e.created}
}

func newLog(cfg Config) *Log {
	return &Log{cfg: cfg, run: account.Run(rand.Int64()), seed: maphash.MakeSeed()}
}

// lock returns the shard of an account, locked.
func (l *Log) lock(jid string) *shard {
	sh := &l.shards[maphash.String(l.seed, jid)%shards]
	sh.mu.Lock()
	return sh
}

// Moved follows a session's move from or to this node, of which its contacts see nothing. It never blocks.
func (l *Log) Moved(s *session.Session) {
	if s.Shown() != nil {
		l.note(s, nil)
	}
}

// note may be called under a user's lock.
func (l *Log) note(s *session.Session, farewell *session.Stanza) {
	e := entry{at: l.cfg.Now().UnixNano(), created: s.User().Snapshot().Created}
	if farewell != nil && strings.Contains(farewell.XML, "status") {
		status := presence.Describe(farewell).Status
		e.status = strings.Clone(strings.ToValidUTF8(status[:min(len(status), maxStatus)], ""))
	}
	l.put(s.User().JID().String(), e)
}

func (l *Log) put(jid string, e entry) {
	sh := l.lock(jid)
	defer sh.mu.Unlock()
	sh.peak = max(sh.peak, int(l.cfg.Metrics.Users.Load()))
	switch earlier, known := sh.pending[jid]; {
	case !known && len(sh.pending) >= (2*sh.peak+spareRoom)/shards:
		l.cfg.Metrics.Limited.Inc("last-activity")
	case sh.pending == nil:
		sh.pending = map[string]entry{jid: e}
	case e.created >= earlier.created:
		sh.pending[jid] = e
	}
}

// Unsaved returns what this node has yet to save of some accounts. It never blocks.
func (l *Log) Unsaved(jids []string) account.Unsaved {
	ours := account.Unsaved{Run: l.run}
	for _, jid := range jids {
		sh := l.lock(jid)
		if e, found := sh.pending[jid]; found {
			ours.Visits = append(ours.Visits, e.visit(jid))
		}
		sh.mu.Unlock()
	}
	return ours
}

// Seen returns when accounts last came online or left, for those that ever did. It blocks.
// With an error, it returns what is known without the database.
func (l *Log) Seen(ctx context.Context, jids []string) (map[string]account.Activity, error) {
	seen, _, err := l.SeenByAll(ctx, jids)
	return seen, err
}

// SeenByAll is Seen, and says whether all nodes have answered. If not, a time may be missing or old.
func (l *Log) SeenByAll(ctx context.Context, jids []string) (seen map[string]account.Activity, all bool, err error) {
	elsewhere, all := l.elsewhere(ctx, jids)
	seen, err = l.seen(ctx, jids, elsewhere)
	return seen, all, err
}

func (l *Log) elsewhere(ctx context.Context, jids []string) (found []account.Unsaved, all bool) {
	if l.Cluster == nil {
		return nil, true
	}
	return l.Cluster.Unsaved(ctx, jids)
}

// seen reads the database after the nodes, so that a visit that is saved meanwhile is found in one or the other.
func (l *Log) seen(ctx context.Context, jids []string, elsewhere []account.Unsaved) (map[string]account.Activity, error) {
	var living []account.Run
	var unsaved []account.Visit
	for _, node := range append(elsewhere, l.Unsaved(jids)) {
		living, unsaved = append(living, node.Run), append(unsaved, node.Visits...)
	}
	stored, err := l.cfg.Store.LastVisits(ctx, jids, living)
	seen := make(map[string]account.Activity)
	for jid, v := range stored {
		if !v.At.IsZero() {
			seen[jid] = v.Activity
		}
	}
	for _, v := range unsaved {
		owner := stored[v.JID].Created
		if err != nil {
			if s := l.cfg.Accounts.Current(v.JID); s != nil {
				owner = s.Created
			}
		}
		if v.Created == owner && !v.At.Before(seen[v.JID].At) { // XEP-0077 §3.2: a name's next owner inherits nothing
			seen[v.JID] = v.Activity
		}
	}
	return seen, err
}
