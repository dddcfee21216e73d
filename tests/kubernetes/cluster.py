"""A one-host cluster from Kubernetes' own programs. Only for the namespaces that `run` makes."""

import contextlib
import ipaddress
import json
import os
import secrets
import subprocess
from pathlib import Path

from tests.support.processes import eventually

IMAGE = "dsrnode-trial"
_BUSYBOX = "docker.io/library/dsrnode-trial-busybox:latest"
_RANGES = {  # of pods and of services, from those set aside for documentation
    "4": ("198.51.100.0/24", "203.0.113.0/24"),
    "6": ("2001:db8:1::/64", "2001:db8:2::/112"),
}
_SOCKET = "/run/containerd/containerd.sock"  # in a /run of our own
_PLUGINS = "/var/lib/volume-plugins"  # or a directory is made under /usr
_CONTAINERD = """\
version = 2
disabled_plugins = ["io.containerd.internal.v1.opt"]
[plugins."io.containerd.grpc.v1.cri"]
sandbox_image = "{sandbox}"
restrict_oom_score_adj = true
disable_apparmor = true
cni = {{ bin_dir = "{plugins}", conf_dir = "{home}/cni" }}
"""


def run(*command, check=True, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0 or not check, done.stdout + done.stderr
    return done


def kubectl(*arguments, **options):
    return run("kubectl", *arguments, **options)


def get(kind, *options):
    return json.loads(kubectl("get", kind, "-o", "json", *options).stdout)["items"]


class Cluster(contextlib.ExitStack):
    def __init__(self, home):
        super().__init__()
        self._home = home
        self._pods, self._services = map(ipaddress.ip_network, _RANGES[os.environ["TRIAL_FAMILY"]])
        self.address = str(self._pods[1])

    def start(self):
        assert os.getppid() == 1, "start this with tests/kubernetes/run"
        run("ip", "link", "add", "pods", "up", "type", "bridge")
        own = f"{self.address}/{self._pods.prefixlen}"
        run("ip", "address", "add", own, "dev", "pods", *["nodad"] * (self._pods.version == 6))
        self._start_control_plane()
        self._start_runtime()
        self._start_kubelet()
        eventually(lambda: get("serviceaccounts"))
        eventually(lambda: [node for node in get("nodes") if not node["spec"].get("taints")])

    def _spawn(self, program, *arguments):
        with (self._home / f"{program}.log").open("w") as log:
            process = subprocess.Popen([program, *map(str, arguments)], stdout=log, stderr=log)
        self.callback(process.wait)
        self.callback(process.kill)

    def _write(self, name, content):
        path = self._home / name
        path.write_text(content if isinstance(content, str) else json.dumps(content))
        return path

    def _start_control_plane(self):
        token, key = secrets.token_hex(), self._home / "accounts.key"
        run("openssl", "genrsa", "-out", key, "2048")
        server = {"server": "https://127.0.0.1:6443", "insecure-skip-tls-verify": True}
        access = {
            "apiVersion": "v1",
            "kind": "Config",
            "clusters": [{"name": "trial", "cluster": server}],
            "users": [{"name": "admin", "user": {"token": token}}],
            "contexts": [{"name": "trial", "context": {"cluster": "trial", "user": "admin"}}],
            "current-context": "trial",
        }
        self._access = self._write("kubeconfig", access)
        os.environ.update(KUBECONFIG=str(self._access), KUBECACHEDIR=str(self._home / "cache"))
        self._spawn("etcd", "--data-dir=/var/lib/etcd")
        self._spawn(
            "kube-apiserver",
            "--etcd-servers=http://127.0.0.1:2379",
            "--bind-address=127.0.0.1",
            f"--advertise-address={self.address}",
            f"--service-cluster-ip-range={self._services}",
            f"--token-auth-file={self._write('tokens', f'{token},admin,admin,system:masters')}",
            "--service-account-issuer=trial",
            f"--service-account-key-file={key}",
            f"--service-account-signing-key-file={key}",
            "--kubelet-preferred-address-types=InternalIP",
        )
        eventually(lambda: kubectl("get", "--raw=/readyz", check=False).returncode == 0)
        common = (f"--kubeconfig={self._access}", "--leader-elect=false", "--secure-port=0")
        self._spawn("kube-controller-manager", *common, f"--flex-volume-plugin-dir={_PLUGINS}")
        self._spawn("kube-scheduler", *common)

    def _start_runtime(self):
        addresses = {"type": "host-local", "ranges": [[{"subnet": str(self._pods)}]]}
        bridge = {"type": "bridge", "bridge": "pods", "ipam": addresses}
        (self._home / "cni").mkdir()
        self._write("cni/pods.conf", {"cniVersion": "1.0.0", "name": "pods", **bridge})
        text = _CONTAINERD.format(sandbox=_BUSYBOX, plugins=os.environ["CNI_PATH"], home=self._home)
        self._spawn("containerd", "--config", self._write("containerd.toml", text))
        eventually(Path(_SOCKET).exists)
        images = ("ctr", "--address", _SOCKET, "--namespace", "k8s.io", "images")
        run(*images, "import", Path(os.environ["TRIAL_IMAGES"], "all.tar"))
        run(*images, "tag", _BUSYBOX, "docker.io/library/busybox:stable")

    def _start_kubelet(self):
        settings = {
            "apiVersion": "kubelet.config.k8s.io/v1beta1",
            "kind": "KubeletConfiguration",
            "address": self.address,
            "authentication": {"anonymous": {"enabled": True}, "webhook": {"enabled": False}},
            "authorization": {"mode": "AlwaysAllow"},
            "containerRuntimeEndpoint": f"unix://{_SOCKET}",
            "cgroupRoot": f"/{os.environ['TRIAL_CGROUP']}",
            "clusterDNS": [self.address],
            "clusterDomain": "cluster.local",
            "failCgroupV1": False,
            "failSwapOn": False,
            "makeIPTablesUtilChains": False,
            "oomScoreAdj": 0,
            "volumePluginDir": _PLUGINS,
        }
        config = self._write("kubelet.json", settings)
        self._spawn(
            "kubelet",
            f"--config={config}",
            f"--kubeconfig={self._access}",
            f"--node-ip={self.address}",
        )
        zone = f"cluster.local {{\nkubeconfig {self._access}\n}}"
        names = self._write("Corefile", f".:53 {{\nbind {self.address}\nkubernetes {zone}\n}}\n")
        self._spawn("coredns", "-conf", names)
