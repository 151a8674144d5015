package server_test

import (
	"os"
	"os/exec"
	"runtime"
	"runtime/metrics"
	"testing"

	"xmppd/internal/server"
	"xmppd/internal/xmpptest"
)

func TestCollectorIsPacedByTheSizeOfTheHeap(t *testing.T) {
	if os.Getenv("OWN_PROCESS") == "" { // pacing lasts as long as the process
		cmd := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
		cmd.Env = []string{"OWN_PROCESS=1"}
		if out, err := cmd.CombinedOutput(); err != nil {
			t.Fatalf("%v\n%s", err, out)
		}
		return
	}
	await := func(what string, percent uint64) {
		xmpptest.Eventually(t, what, func() bool {
			runtime.GC()
			growth := []metrics.Sample{{Name: "/gc/gogc:percent"}}
			metrics.Read(growth)
			return growth[0].Value.Uint64() == percent
		})
	}
	server.PaceCollector()
	await("a small heap may grow by half", 50)
	sessions := make([]byte, 100<<20)
	await("a large one by a quarter", 25)
	runtime.KeepAlive(sessions)
	await("it may grow by half again once it is small", 50)
}
