package sysctl

import (
	"strings"
	"testing"
)

func TestStockHostHoldsThousandsButNotMillions(t *testing.T) {
	r := stock(t, nil)
	if report := check(t, r, Options{Connections: 15_000}); !report.OK {
		t.Errorf("15,000 fails:\n%s", report)
	}
	report := check(t, r, Options{Connections: 2_000_000})
	want := "xmppd.service LimitNOFILE, fs.nr_open, net.core.somaxconn, net.ipv4.tcp_max_syn_backlog, " +
		"net.core.netdev_max_backlog, net.ipv4.tcp_mem, net.ipv4.tcp_max_orphans"
	if report.OK || withStatus(report, Short) != want {
		t.Errorf("want these short: %s\n%s", want, report)
	}
	if !strings.HasSuffix(report.String(), "can hold 1048320 users now. What stops it first: xmppd.service LimitNOFILE.\n") {
		t.Errorf("wrong ending:\n%s", report)
	}
}

func TestCapacityIsWhereTheBindingLimitStartsToFail(t *testing.T) {
	for _, c := range []struct {
		binding string
		files   map[string]string
	}{
		{"RLIMIT_NOFILE hard", map[string]string{"/lib/systemd/system/xmppd.service": ""}},
		{"xmppd.service LimitNOFILE", map[string]string{
			"/lib/systemd/system/xmppd.service.d/a.conf": "LimitNOFILE=infinity",
			"/etc/systemd/system/xmppd.service.d/b.conf": "LimitNOFILE = 1024:9000\n#LimitNOFILE=900000"}},
		{"fs.file-max", map[string]string{"fs.file-max": "100000"}},
		{"fs.epoll.max_user_watches", map[string]string{"fs.epoll.max_user_watches": "50000"}},
		{"net.netfilter.nf_conntrack_max", map[string]string{"net.netfilter.nf_conntrack_max": "65536"}},
		{"memory", map[string]string{"/proc/meminfo": "MemTotal: 1048576 kB"}},
		{"cgroup memory limit", map[string]string{
			"/sys/fs/cgroup/system.slice/xmppd.service/memory.max": "max",
			"/sys/fs/cgroup/system.slice/memory.max":               "536870912"}},
		{"cgroup memory limit", map[string]string{"/proc/self/cgroup": "4:cpu,memory:/docker/abc\n0::/",
			"/sys/fs/cgroup/memory/memory.limit_in_bytes": "536870912"}},
	} {
		r := stock(t, c.files)
		report := check(t, r, Options{Connections: 1})
		if report.Binding != c.binding {
			t.Errorf("want %s to bind:\n%s", c.binding, report)
			continue
		}
		at := withStatus(check(t, r, Options{Connections: report.Capacity}), Short)
		past := withStatus(check(t, r, Options{Connections: report.Capacity + 1}), Short)
		if strings.Contains(at, c.binding) || !strings.Contains(past, c.binding) {
			t.Errorf("%s: short at %d: %q; one more: %q", c.binding, report.Capacity, at, past)
		}
	}
}

func TestIdleSocketsTakeNothingOfTCPMemory(t *testing.T) {
	r := stock(t, map[string]string{"/proc/meminfo": "MemTotal: 25165824 kB", "net.ipv4.tcp_mem": "287877 383836 575754"})
	report := check(t, r, Options{Connections: 1_000_000, TLS: true})
	if report.Capacity != 1_048_320 {
		t.Errorf("a stock host with 24 GiB is not bound by its descriptors:\n%s", report)
	}
	if !strings.Contains(withStatus(report, Short), "tcp_mem") {
		t.Errorf("a burst to all has no room, which goes unsaid:\n%s", report)
	}
}

func TestLowerOfMemoryHighAndMaxCounts(t *testing.T) {
	const slice, service = "/sys/fs/cgroup/system.slice/", "/sys/fs/cgroup/system.slice/xmppd.service/"
	for name, files := range map[string]map[string]string{
		"high alone":     {service + "memory.high": "1000", service + "memory.max": "max"},
		"high below max": {service + "memory.high": "1000", service + "memory.max": "2000"},
		"max below high": {service + "memory.high": "2000", service + "memory.max": "1000"},
		"a parent's":     {service + "memory.high": "max", slice + "memory.high": "1000"},
	} {
		if limit, ok := stock(t, files).cgroupMemory(0); limit != 1000 || !ok {
			t.Errorf("%s: the limit is %d, %v", name, limit, ok)
		}
	}
}

func TestTLSNeedsMoreMemory(t *testing.T) {
	r := stock(t, map[string]string{"/proc/meminfo": "MemTotal: 1048576 kB"})
	if !check(t, r, Options{Connections: 25_000}).OK {
		t.Error("25,000 plain users do not fit in 1 GiB")
	}
	plain, secure := check(t, r, Options{Connections: 1}), check(t, r, Options{Connections: 1, TLS: true})
	if secure.Capacity >= plain.Capacity {
		t.Errorf("capacity is %d with TLS and %d without", secure.Capacity, plain.Capacity)
	}
}

func TestMemoryCountsTheBuffers(t *testing.T) {
	r := stock(t, map[string]string{"/proc/meminfo": "MemTotal: 1048576 kB"})
	capacity := func(buffers int) int { return check(t, r, Options{Connections: 1, BufferBytes: buffers}).Capacity }
	if small, usual, large := capacity(1<<20), capacity(0), capacity(512<<20); small <= usual || usual <= large {
		t.Errorf("capacity is %d with 1 MiB of buffers, %d with the default and %d with 512 MiB", small, usual, large)
	}
}

func TestLoadGeneratorNeedsPortsAndAddresses(t *testing.T) {
	r := stock(t, map[string]string{"/proc/self/limits": "Max open files 524288 524288 files", "net.core.netdev_max_backlog": "65535"})
	for _, c := range []struct {
		o     Options
		short string
	}{
		{Options{Connections: 2 * 28232}, ""},
		{Options{Connections: 2*28232 + 1}, portRange},
		{Options{Connections: 200_000}, portRange + ", source addresses"},
		{Options{Connections: 200_000, Loopback: true}, ""},
	} {
		c.o.Role = LoadGen
		report := check(t, r, c.o)
		if withStatus(report, Short) != c.short || !c.o.Loopback && report.Capacity != 2*28232 {
			t.Errorf("%+v: want short %q:\n%s", c.o, c.short, report)
		}
	}
	o := Options{Connections: 120_000, Role: LoadGen}
	apply(t, r, o)
	if report := check(t, r, o); !report.OK || report.Capacity != 2*64512 || report.Binding != "source addresses" {
		t.Errorf("after apply:\n%s", report)
	}
}

func TestUnreadableSettingsAreNamed(t *testing.T) {
	report := check(t, stock(t, map[string]string{"net.ipv4.tcp_mem": "", "fs.file-max": "many"}), Options{Connections: 10})
	if got := withStatus(report, Unknown); got != "fs.file-max, net.ipv4.tcp_mem" || !strings.Contains(report.String(), `"many" is not a number`) {
		t.Errorf("unknown: %s\n%s", got, report)
	}
}

func TestBadOptionsAreRefused(t *testing.T) {
	dir := string(stock(t, nil))
	for cause, o := range map[string]Options{
		"number of connections": {Connections: 0, Root: dir},
		"role":                  {Connections: 1, Role: "client", Root: dir},
		"process 7":             {Connections: 1, PID: 7, Root: dir},
		"root directory":        {Connections: 1, Root: dir + "/absent"},
		"no limit can be read":  {Connections: 1, Root: t.TempDir()},
	} {
		if _, err := Check(o); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%+v: got %v, want an error about %s", o, err, cause)
		}
	}
}

func TestNeededFilesLeaveRoomForTheConnections(t *testing.T) {
	for n := uint64(1); n < 3000; n++ {
		if files := filesFor(n); files-spareFiles(files) < n {
			t.Fatalf("%d descriptors do not hold %d connections", files, n)
		}
	}
}

func TestHeapLimitMakesRoomForSockets(t *testing.T) {
	const cgroup = 1_000_000_000
	for sockets, want := range map[int]int64{0: 900_000_000, 1000: 900_000_000 - 1000*socketBytes, 5_000_000: cgroup / 3} {
		if got := heapLimit(cgroup, sockets); got != want {
			t.Errorf("%d sockets: got %d, want %d", sockets, got, want)
		}
	}
}
