package tsung

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"time"

	"xmppd/internal/proc"
)

// RunOptions say where a run keeps its files and what it watches.
type RunOptions struct {
	Dir      string       // gets the scenario, Tsung's logs, report.html and report.json
	PIDs     []int        // the server's processes; if none are given, the one that listens on its address is looked for
	Progress func(Sample) // optional; called about once a second
}

// Run plays the scenario and writes the report. It returns an error if Tsung could not run; Report.Err says how the
// server did. A server that is just starting is waited for. A run that is interrupted still gets its report.
func Run(ctx context.Context, s Scenario, o RunOptions) (*Report, error) {
	return s.run(ctx, o, net.DefaultResolver.LookupNetIP)
}

func (s Scenario) run(ctx context.Context, o RunOptions, lookup lookup) (*Report, error) {
	files, err := proc.FileLimit()
	if err != nil {
		return nil, err
	}
	s.UsersPerVM = cmp.Or(s.UsersPerVM, min(defaultUsersPerVM, max(100, files-500)))
	p, err := s.plan()
	if err != nil {
		return nil, err
	}
	leader, err := p.placeController(ctx, lookup)
	if err != nil {
		return nil, err
	}
	var config bytes.Buffer
	if err := scenarioTemplate.Execute(&config, p); err != nil {
		return nil, err
	}
	awaitServer(ctx, s.Server)
	if len(o.PIDs) == 0 {
		o.PIDs = proc.Listening(ctx, s.Server)
	}
	report := &Report{
		Kind: s.Kind, Server: s.Server, TLS: s.TLS, Users: s.Users, Rate: s.Rate, SessionSeconds: p.Duration.Seconds(),
		Started: time.Now(), LoginsDue: p.Logins(),
	}
	if err := report.record(ctx, config.Bytes(), leader, o); err != nil {
		return nil, err
	}
	return report, report.save(o.Dir)
}

// awaitServer gives a server that was started a moment ago the time to listen, or its process would not be found.
// One that never does is left to Tsung, whose report says so.
func awaitServer(ctx context.Context, address string) {
	const patience, every = 10 * time.Second, 50 * time.Millisecond
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for retry := time.Tick(every); ; <-retry {
		conn, err := new(net.Dialer).DialContext(ctx, "tcp", address)
		if err == nil {
			_ = conn.Close()
		}
		if !errors.Is(err, syscall.ECONNREFUSED) {
			return
		}
	}
}

// record runs Tsung on config, and adds to the report each second until it ends.
func (r *Report) record(ctx context.Context, config []byte, leader controller, o RunOptions) error {
	if _, err := exec.LookPath("tsung"); err != nil {
		return errors.New("tsung is not installed: on Debian or Ubuntu, apt-get install tsung")
	}
	if _, err := proc.Read(o.PIDs...); err != nil {
		return err
	}
	if err := os.MkdirAll(o.Dir, 0o755); err != nil {
		return err
	}
	// Tsung's script splits paths at spaces, so it works in a temporary directory and its logs are copied afterwards.
	work, err := os.MkdirTemp("", "tsung")
	if err != nil {
		return err
	}
	defer os.RemoveAll(work)
	if err := os.WriteFile(filepath.Join(work, "scenario.xml"), config, 0o600); err != nil {
		return err
	}
	playing, stop := context.WithCancel(ctx)
	defer stop()
	cmd := leader.command(playing, work, len(o.PIDs) > 0)
	var output bytes.Buffer
	cmd.Stdout, cmd.Stderr = &output, &output
	meter := meter{pids: o.PIDs}
	r.IdleRSSBytes, _ = meter.read()
	if err := cmd.Start(); err != nil {
		return err
	}
	exited := make(chan error, 1)
	go func() { exited <- cmd.Wait() }()

	log := statsLog{pattern: filepath.Join(work, "logs", "*", "tsung.log")}
	defer log.close()
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()
	for running := true; running; {
		select {
		case <-ticker.C:
		case err = <-exited:
			running = false
		}
		rss, cpu := meter.read()
		sample := r.add(log.read(), Sample{Seconds: time.Since(r.Started).Seconds(), RSSBytes: rss, CPUPercent: cpu})
		if o.Progress != nil {
			o.Progress(sample)
		}
		if leader.alone && log.over(r.Users) { // Tsung itself looks only once a minute
			stop()
			err = nil
		}
	}
	r.Interrupted = ctx.Err() != nil
	logs := filepath.Join(o.Dir, "tsung-"+r.Started.Format("20060102-150405.000"))
	copyErr := os.CopyFS(logs, os.DirFS(filepath.Join(work, "logs")))
	if !r.Interrupted && (err != nil || log.file == nil || len(log.totals) == 0) {
		return fmt.Errorf("tsung failed (%w); its logs are in %s, and it printed:\n%s",
			cmp.Or(err, errors.New("it wrote no statistics")), logs, bytes.TrimSpace(output.Bytes()))
	}
	if r.Interrupted {
		return nil
	}
	return copyErr
}

// meter samples the server.
type meter struct {
	pids []int
	cpu  time.Duration
	at   time.Time
}

// read returns the server's memory, and the percentage of one core that it has used since the last call.
func (m *meter) read() (rss int64, percent float64) {
	usage, err := proc.Read(m.pids...)
	if err != nil {
		return 0, 0 // it has died, which Tsung's errors will show
	}
	now := time.Now()
	percent = 100 * float64(usage.CPU-m.cpu) / float64(now.Sub(m.at))
	m.cpu, m.at = usage.CPU, now
	return usage.RSS, percent
}
