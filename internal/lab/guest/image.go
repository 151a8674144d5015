package guest

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"

	"github.com/cavaliergopher/cpio"
)

const password = "guest"

// buildImage returns the path of an initramfs that holds /init, /xmppd and a seeded database in /data.
func buildImage(ctx context.Context, o Command, dir string, out io.Writer) (string, error) {
	root, seeder := filepath.Join(dir, "root"), filepath.Join(dir, "xmppd")
	guest := []string{"GOOS=linux", "GOARCH=amd64"}
	fmt.Fprintf(out, "host: building, and seeding %d accounts with %d contacts each\n", o.Users, o.Contacts)
	for _, step := range []struct{ env, args []string }{
		{guest, []string{"go", "build", "-trimpath", "-ldflags=-s", "-o", filepath.Join(root, "init"), "xmppd/internal/lab/guest/pid1"}},
		{guest, []string{"go", "build", "-trimpath", "-ldflags=-s", "-o", filepath.Join(root, "xmppd"), "xmppd/cmd/xmppd"}},
		// Seeding is done outside, where nothing is emulated.
		{nil, []string{"go", "build", "-trimpath", "-ldflags=-s", "-o", seeder, "xmppd/cmd/xmppd"}},
		{[]string{"XMPPD_CONFIG=", "XMPPD_DB=", "XMPPD_DOMAIN=localhost"}, []string{seeder, "tsung", "seed", "--data-dir", filepath.Join(root, "data"),
			"--users", strconv.Itoa(o.Users), "--contacts", strconv.Itoa(o.Contacts), "--shared-password", password}},
	} {
		cmd := exec.CommandContext(ctx, step.args[0], step.args[1:]...)
		cmd.Env = append(append(os.Environ(), "CGO_ENABLED=0"), step.env...)
		if output, err := cmd.CombinedOutput(); err != nil {
			return "", fmt.Errorf("%s: %w\n%s", cmd, err, output)
		}
	}
	image := filepath.Join(dir, "initramfs.cpio")
	f, err := os.Create(image)
	if err != nil {
		return "", err
	}
	archive := cpio.NewWriter(f)
	return image, errors.Join(addTree(archive, root, ""), archive.Close(), f.Close())
}

func addTree(archive *cpio.Writer, root, dir string) error {
	entries, err := os.ReadDir(filepath.Join(root, dir))
	if err != nil {
		return err
	}
	for _, entry := range entries {
		name := filepath.Join(dir, entry.Name())
		if entry.IsDir() {
			err = errors.Join(archive.WriteHeader(&cpio.Header{Name: name, Mode: cpio.TypeDir | 0o700}), addTree(archive, root, name))
		} else {
			err = addFile(archive, root, name)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func addFile(archive *cpio.Writer, root, name string) error {
	f, err := os.Open(filepath.Join(root, name))
	if err != nil {
		return err
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil {
		return err
	}
	if err := archive.WriteHeader(&cpio.Header{Name: name, Mode: cpio.TypeReg | cpio.FileMode(info.Mode().Perm()), Size: info.Size()}); err != nil {
		return err
	}
	_, err = io.Copy(archive, f)
	return err
}
