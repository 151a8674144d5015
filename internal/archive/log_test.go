package archive

import (
	"testing"
	"testing/synctest"

	"xmppd/internal/account"
)

const roomy = 64 << 20

func ignore(error) {}

func away(*account.Ticket) Fate { return Away }

func TestWhatAReplayHasSeenButNotDeliveredIsAnnounced(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l, db := start(t, roomy)
		m := postmark(l, "<message/>")
		l.Append("ana", m, ignore, away)
		w := l.Watch("ana")
		_, _, _ = w.Read(t.Context(), 0, 0, 1)
		w.Close()
		finish(t, l, db)
		if _, _, announced := db.find("ana", m.ID); !announced {
			t.Error("no login would look for it")
		}
	})
}
