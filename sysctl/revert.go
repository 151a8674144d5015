package sysctl

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
)

// savedPath is outside the data directory: root acts on this file, so the service's user must not be able to write it.
const savedPath = "/var/lib/xmppd-sysctl/saved.json"

// saved is the host as it was before the first Apply.
type saved struct {
	Settings map[string]savedSetting `json:"settings"`
	Files    map[string]savedFile    `json:"files"`

	// What login sessions were given, which a later and smaller Apply must keep.
	SessionFiles uint64 `json:"session_files,omitempty"`
	SessionSoft  bool   `json:"session_soft,omitempty"`
}

type savedSetting struct {
	Before  values `json:"before"`
	Applied values `json:"applied"`
}

type savedFile struct {
	Existed bool   `json:"existed"`
	Content string `json:"content,omitempty"`
}

func (r root) loadSaved() (*saved, error) {
	s := new(saved)
	text, err := r.read(savedPath)
	if err == nil {
		err = json.Unmarshal([]byte(text), s)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("reading the saved limits in %s: %w", r.path(savedPath), err)
	}
	if s.Settings == nil {
		s.Settings = map[string]savedSetting{}
	}
	if s.Files == nil {
		s.Files = map[string]savedFile{}
	}
	return s, nil
}

func (r root) storeSaved(s *saved) error {
	data, err := json.MarshalIndent(s, "", "  ")
	if err == nil {
		err = r.replace(savedPath, string(data)+"\n")
	}
	if err != nil {
		return fmt.Errorf("cannot save the old limits, so no more are changed (this needs root): %w", err)
	}
	return nil
}

// Revert undoes every Apply under rootDir, or on the running system if that is empty. A setting that someone has
// changed since is left alone, and running processes keep their descriptor limits. What cannot be undone is a Change
// with a Problem, and stays saved for another try.
func Revert(rootDir string, dryRun bool) ([]Change, error) {
	r, err := openRoot(rootDir)
	if err != nil {
		return nil, err
	}
	s, err := r.loadSaved()
	if err != nil {
		return nil, err
	}
	var changes []Change
	for _, name := range slices.Sorted(maps.Keys(s.Settings)) {
		change := r.revertSetting(name, s.Settings[name], dryRun)
		if changes = append(changes, change); change.Problem == "" {
			delete(s.Settings, name)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(s.Files)) {
		change := r.revertFile(name, s.Files[name], dryRun)
		if changes = append(changes, change); change.Problem == "" {
			delete(s.Files, name)
		}
	}
	switch {
	case dryRun:
		return changes, nil
	case len(s.Settings)+len(s.Files) > 0:
		return changes, r.storeSaved(s)
	}
	return changes, r.remove(savedPath)
}

func (r root) revertSetting(name string, s savedSetting, dryRun bool) Change {
	current, err := r.get(name, len(s.Before))
	if errors.Is(err, fs.ErrNotExist) {
		return Change{Setting: name, To: "no longer exists"}
	}
	if err == nil && !slices.Equal(current, s.Applied) {
		return Change{Setting: name, To: "left at " + current.String() + ", which apply did not set"}
	}
	if err == nil && !dryRun {
		err = r.set(name, s.Before)
	}
	if err != nil {
		return Change{Setting: name, Problem: advise(name, s.Before, err)}
	}
	return Change{Setting: name, From: current.String(), To: s.Before.String()}
}

func (r root) revertFile(name string, f savedFile, dryRun bool) Change {
	change, undo := Change{Setting: name, To: "removed"}, func() error { return r.remove(name) }
	if f.Existed {
		change.To, undo = "restored", func() error { return r.replace(name, f.Content) }
	}
	if !dryRun {
		if err := undo(); err != nil {
			return Change{Setting: name, Problem: err.Error()}
		}
	}
	return change
}

// remove deletes a file, and its directory too if that is xmppd's own and now empty.
func (r root) remove(name string) error {
	if err := os.Remove(r.path(name)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if name == savedPath || name == dropInFile {
		_ = os.Remove(filepath.Dir(r.path(name))) // fails if the admin keeps files there
	}
	return nil
}
