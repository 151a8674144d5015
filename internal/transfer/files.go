package transfer

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
)

// source is something to import that has been opened and looked at, before anything is written.
type source struct {
	name  string
	read  func() error // errReadBefore if another source had it
	close func()
	part  bool // a <host/> or <user/> file. It is read last, since another may include it
}

var partOfExport = regexp.MustCompile(`^(?s:<\?.*?\?>|<!--.*?-->|\s)*<(\w+:)?(host|user)[\s>]`)

func (im *importer) openPath(name string) (source, error) {
	info, err := os.Stat(name)
	if err != nil {
		return source{}, err
	}
	if info.IsDir() {
		return im.openFolder(name)
	}
	if !info.Mode().IsRegular() {
		return source{}, fmt.Errorf("%s is not an ordinary file: save the data to one first", name)
	}
	if link, err := os.Lstat(name); err == nil && link.Mode()&fs.ModeSymlink != 0 {
		if name, err = filepath.EvalSymlinks(name); err != nil {
			return source{}, err
		}
	}
	folder, err := os.OpenRoot(filepath.Dir(name))
	if err != nil {
		return source{}, fmt.Errorf("%s: its folder must be readable too: %w", name, err)
	}
	// The file is opened again when its turn comes: a shell pattern may name more than can be open at once.
	defer folder.Close()
	in, err := im.openInput(folder, filepath.Base(name))
	if err != nil {
		return source{}, err
	}
	defer in.Close()
	if err := in.unreadable(); err != nil {
		return source{}, fmt.Errorf("%s: %w", name, err)
	}
	var layout *csvLayout
	if !strings.HasPrefix(in.ascii(), "<") {
		if layout, err = im.inspectCSV(in); err != nil {
			return source{}, fmt.Errorf("%s: %w", name, withEncodingHint(err))
		}
	}
	switch {
	case layout == nil:
		im.total.Add(in.size)
	case layout.has(columnContact):
		im.total.Add(in.size * contactWeight)
	default:
		im.total.Add(in.size * passwordWeight)
	}
	return source{name: name, part: partOfExport.MatchString(in.ascii()), read: func() error {
		folder, err := os.OpenRoot(filepath.Dir(name))
		if err != nil {
			return err
		}
		defer folder.Close()
		return im.readFile(folder, filepath.Base(name), layout)
	}}, nil
}

// readFile reads XML if layout is nil.
func (im *importer) readFile(folder *os.Root, name string, layout *csvLayout) error {
	in, err := im.openOnce(folder, name)
	if errors.Is(err, errReadBefore) {
		return err
	}
	if err != nil {
		return im.emit(rejected(place{source: filepath.Join(folder.Name(), name)}, kindFiles, err))
	}
	defer in.Close()
	if layout != nil {
		return im.readCSV(in, layout)
	}
	if strings.Contains(name, "@") && strings.HasPrefix(in.ascii(), "<server-data") {
		im.fromProsody = true // only it names files so, and writes no XML declaration
	}
	return im.readXML(folder, []string{name}, in, scope{})
}

// openFolder takes all *.xml files of a folder: Prosody writes one for each user, ejabberd one for each host.
func (im *importer) openFolder(name string) (source, error) {
	folder, err := os.OpenRoot(name)
	if err != nil {
		return source{}, err
	}
	files := 0
	err = eachXMLFile(folder, func(string) error { files++; return nil })
	if err == nil && files == 0 {
		err = fmt.Errorf("%s has no .xml files: make them with ejabberdctl export_piefxis or prosody-migrator, as migrating.md shows", name)
	}
	if err != nil {
		folder.Close()
		return source{}, err
	}
	// A file that is a part is read by the one that includes it, or else afterwards.
	pass := func(parts bool, read func(name string, size int64) error) error {
		return eachXMLFile(folder, func(name string) error {
			isPart, size := false, int64(0)
			if in, err := im.openInput(folder, name); err == nil { // readFile reports a failure
				isPart, size = partOfExport.MatchString(in.ascii()), in.size
				in.Close()
			}
			if isPart != parts {
				return nil
			}
			return read(name, size)
		})
	}
	read := func(name string, _ int64) error {
		if err := im.readFile(folder, name, nil); !errors.Is(err, errReadBefore) {
			return err
		}
		return nil
	}
	return source{name: name, close: func() { folder.Close() }, read: func() error {
		if err := pass(false, func(_ string, size int64) error { im.total.Add(size); return nil }); err != nil {
			return err
		}
		if err := pass(false, read); err != nil {
			return err
		}
		return pass(true, read)
	}}, nil
}

// eachXMLFile lists a folder in pieces, since it may hold millions.
func eachXMLFile(folder *os.Root, visit func(name string) error) error {
	dir, err := folder.Open(".")
	if err != nil {
		return err
	}
	defer dir.Close()
	for {
		names, err := dir.Readdirnames(1024)
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		for _, name := range names {
			if strings.EqualFold(filepath.Ext(name), ".xml") {
				if err := visit(name); err != nil {
					return err
				}
			}
		}
	}
}
