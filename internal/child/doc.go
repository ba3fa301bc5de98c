// Package child keeps started processes from outliving their parent.
package child
