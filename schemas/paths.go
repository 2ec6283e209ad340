package schemas

import (
	"net/url"
	"path/filepath"
	"slices"
	"strings"
)

// KeystoreScheme starts a reference to a password or a key in the profile's keystore.
const KeystoreScheme = "keystore:"

// Keystore is where a node keeps its passwords and keys.
type Keystore struct {
	Path   string    `json:"path" profile:"path"`
	Unlock SecretRef `json:"unlock"`
}

// InKeystore splits a reference that a loaded profile has, to which loading has added its keystore.
func InKeystore(reference string) (store Keystore, name string, ok bool) {
	name, ok = strings.CutPrefix(reference, KeystoreScheme)
	name, query, _ := strings.Cut(name, "?")
	values, _ := url.ParseQuery(query)
	return Keystore{Path: values.Get("path"), Unlock: SecretRef(values.Get("unlock"))}, name, ok
}

func (k Keystore) bind(reference string) string {
	return reference + "?" + url.Values{"path": {k.Path}, "unlock": {string(k.Unlock)}}.Encode()
}

// isAbsolute also knows a gateway's paths when the profile is read on Windows.
func isAbsolute(path string) bool { return filepath.IsAbs(path) || strings.HasPrefix(path, "/") }

// movePath puts a folder before a value that is a relative path, or a reference to a file at one.
func movePath(n *node, s slot, dir string) {
	path, isFile := strings.CutPrefix(n.text, "file:")
	scheme := "file:"
	if s.Type != secretType {
		path, isFile, scheme = n.text, s.isPath && !strings.HasPrefix(n.text, KeystoreScheme), ""
	}
	if n.kind == textNode && isFile && path != "" && !isAbsolute(path) && dir != "." {
		n.text = scheme + filepath.ToSlash(filepath.Join(dir, path))
	}
}

// relativeDir leads from one absolute folder to another.
func relativeDir(from, to string) string {
	if relative, err := filepath.Rel(from, to); err == nil {
		return relative
	}
	return to
}

// resolve makes the paths of a filled tree absolute, and binds its references to its keystore.
func (d *document) resolve(root *node) {
	walk(root, d.slot(), "", func(n *node, s slot, _ string) { movePath(n, s, d.dir) })
	if d.kind == KindApplication {
		return
	}
	store := root.members["keystore"]
	walk(root, d.slot(), "", func(n *node, s slot, field string) {
		if !strings.HasPrefix(n.text, KeystoreScheme) || s.Type != secretType && lastName(field) != "key" {
			return
		}
		if store != nil {
			n.text = Keystore{Path: store.textOf("path"), Unlock: SecretRef(store.textOf("unlock"))}.bind(n.text)
		} else if !slices.ContainsFunc(d.problems, func(p Problem) bool { return p.Field == "keystore" }) {
			d.report("keystore", `add keystore: {path: "keystore.json", unlock: "file:keystore.pass"}`, "is required, because %s refers to it", field)
		}
	})
}
