package guest

import (
	"bytes"
	"io"
	"strings"
	"testing"
	"time"

	"xmppd/internal/testenv"
)

func TestGuestIsTunedAndHoldsRealSockets(t *testing.T) {
	testenv.Need(t, qemu, "qemu-system-x86")
	if newestKernel() == "" {
		testenv.Missing(t, "a kernel in /boot", kernelPackage)
	}
	var log bytes.Buffer
	o := Command{Users: 25_000, Timeout: 20 * time.Minute, CPUs: 1, Accel: "tcg"}
	if err := run(t.Context(), o, io.MultiWriter(&log, t.Output())); err != nil {
		t.Fatal(err)
	}
	rest := log.String()
	for _, want := range []string{
		"What stops it first: RLIMIT_NOFILE hard", "falls short of 25000", "99-xmppd.conf: written",
		"This host can hold 25000 users", "the server counts 25000 users on 25000 connections", "99-xmppd.conf: removed", "PASS",
	} {
		var found bool
		if _, rest, found = strings.Cut(rest, want); !found {
			t.Fatalf("the console lacks %q, or has it out of order", want)
		}
	}
}
