package tsung

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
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
// server did. A run that is interrupted still gets its report.
func Run(ctx context.Context, s Scenario, o RunOptions) (*Report, error) {
	files, err := proc.FileLimit()
	if err != nil {
		return nil, err
	}
	s.UsersPerVM = cmp.Or(s.UsersPerVM, min(defaultUsersPerVM, max(100, files-500)))
	p, err := s.plan()
	if err != nil {
		return nil, err
	}
	var config bytes.Buffer
	if err := scenarioTemplate.Execute(&config, p); err != nil {
		return nil, err
	}
	if len(o.PIDs) == 0 {
		o.PIDs = proc.Listening(ctx, s.Server)
	}
	report := &Report{
		Kind: s.Kind, Server: s.Server, TLS: s.TLS, Users: s.Users, Rate: s.Rate, SessionSeconds: p.Duration.Seconds(),
		Started: time.Now(), LoginsDue: p.Logins(),
	}
	if err := report.record(ctx, config.Bytes(), p.Shared, o); err != nil {
		return nil, err
	}
	return report, report.save(o.Dir)
}

// record runs Tsung on config, and adds to the report each second until it ends. With alone set, it needs no other VM.
func (r *Report) record(ctx context.Context, config []byte, alone bool, o RunOptions) error {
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
	cmd := command(playing, work, alone, len(o.PIDs) > 0)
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
		sample := r.add(log.read(), rss, cpu)
		if o.Progress != nil {
			o.Progress(sample)
		}
		if alone && log.over(r.Users) { // Tsung itself looks only once a minute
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

func command(ctx context.Context, dir string, alone, besideServer bool) *exec.Cmd {
	// The id keeps runs apart, and is part of the Erlang cookie. Idle schedulers must not spin on the server's cores.
	id := strings.ToLower(rand.Text()[:12])
	flags := "+sbwt none +sbwtdcpu none +sbwtdio none -tsung_controller dumpstats_interval 1000"
	if besideServer {
		flags += fmt.Sprint(" +S ", max(1, runtime.NumCPU()/2)) // the other half of the cores is the server's
	}
	if alone {
		flags += " -start_epmd false -dist_listen false" // opens no port, and leaves no daemon behind
	}
	cmd := exec.CommandContext(ctx, "tsung", "-n", "-i", id, "-f", filepath.Join(dir, "scenario.xml"), "-l", filepath.Join(dir, "logs"), "start")
	cmd.Dir = dir
	cmd.Env = append(os.Environ(), "ERL_FLAGS="+flags+" "+os.Getenv("ERL_FLAGS"))
	if alone {
		cmd.Env = append(cmd.Env, "HOME="+dir)
	}
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) } // the script and its VM
	cmd.WaitDelay = 5 * time.Second
	return cmd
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
