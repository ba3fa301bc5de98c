// Package coolv1 holds the gRPC services and messages of a COOL node, generated from the .proto
// files beside it. Use it to call one node directly, or as the reference for a client in
// another language. Most Go programs want package [github.com/cool-bft/cool/client], which
// meets all the obligations below.
//
// [CoolServiceClient] proposes and reads named values, [LogServiceClient] uses the ordered log,
// and [BackupServiceClient] copies a node's data. [PeerServiceClient] is only for nodes, which
// use it among themselves.
//
// # What the caller must do
//
//   - Connect with TLS 1.3, and present the certificate of a key that the node admits.
//   - Check that the node's certificate has the key that cluster.toml lists for it. There is no
//     certificate authority.
//   - Believe an answer only when t+1 members give it, where t is the number of faulty members
//     that the cluster tolerates. Any single node may lie.
//   - Retry the codes UNAVAILABLE and RESOURCE_EXHAUSTED after a pause.
//   - Expect UNIMPLEMENTED from a node whose release is older than a service.
package coolv1
