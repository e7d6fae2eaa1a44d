//! The configuration documents that are the same for every user (TS 24.484 clauses 7.2, 8.2 and 8.4).

use mcptt_documents::XmlWriter;

use super::Documents;
use crate::login::Endpoints;
use crate::xcap::{Document, ROOT};

/// The client's floor timers, in seconds.
const TIMERS: [(&str, u8); 5] = [("T100", 1), ("T101", 1), ("T103", 4), ("T104", 1), ("T132", 2)];
/// The server sets no limit to a user's calls, but the documents must name one.
pub(crate) const MAX_CALLS: u8 = 16;

/// For a handset that reaches this server at `url`.
pub(crate) fn initial(documents: &Documents, url: &str, login: &Endpoints) -> Document {
    let root = format!("{url}{ROOT}");
    let network = |out: &mut XmlWriter| {
        out.parent("Timers", |out| TIMERS.iter().for_each(|(name, time)| out.element(name, time)));
        out.parent("App-Server-Info", |out| {
            out.element("idms-auth-endpoint", &login.authorization);
            out.element("idms-token-endpoint", &login.token);
            for name in ["http-proxy", "gms", "cms", "kms"] {
                out.element(name, url);
            }
            out.parent("tls-tunnel-auth-method", |out| out.element("mutual-authentication", false));
        });
        out.element("GMS-URI", &documents.server);
        out.element("group-creation-XUI", &documents.server);
        out.element("GMS-XCAP-root-URI", &root);
        out.element("CMS-XCAP-root-URI", &root);
        out.element("integrity-protection-enabled", false);
        out.element("confidentiality-protection-enabled", false);
        out.parent("anyExt", |out| {
            out.parent("MCPTT-Service-Details", |out| {
                out.element("IPv6-Required", false);
                out.element("Server-URI", &documents.server);
            });
        });
    };
    let attributes =
        [("xmlns", "urn:3gpp:mcptt:mcpttUEinitConfig:1.0"), ("domain", &documents.domain())];
    let body = XmlWriter::document("mcptt-UE-initial-configuration", &attributes, |out| {
        out.parent("on-network", network);
    });
    Document::new("application/vnd.3gpp.mcptt-ue-init-config+xml", body)
}

pub(crate) fn ue(documents: &Documents) -> Document {
    let attributes =
        [("xmlns", "urn:3gpp:mcptt:mcpttUEConfig:1.0"), ("domain", &documents.domain())];
    let body = XmlWriter::document("mcptt-UE-configuration", &attributes, |out| {
        out.parent("common", |out| {
            out.parent("private-call", |out| out.element("Max-Simul-Call-N10", 4));
            out.parent("MCPTT-Group-Call", |out| {
                out.element("Max-Simul-Call-N4", MAX_CALLS);
                out.element("Max-Simul-Trans-N5", MAX_CALLS);
                out.empty("Prioritized-MCPTT-Group", &[]);
            });
        });
        out.parent("on-network", |out| {
            out.element("IPv6Preferred", false);
            out.element("Relay-Service", false);
        });
    });
    Document::new("application/vnd.3gpp.mcptt-ue-config+xml", body)
}

pub(crate) fn service(documents: &Documents) -> Document {
    let network = |out: &mut XmlWriter| {
        out.element("num-levels-priority-hierarchy", 256);
        // To a handset, a document that is silent on these asks for encrypted and signed XML.
        out.parent("signalling-protection", |out| {
            out.element("confidentiality-protection", false);
            out.element("integrity-protection", false);
        });
        for (kind, priority) in [("emergency", 15), ("imminent-peril", 14), ("normal", 0)] {
            out.parent(&format!("{kind}-resource-priority"), |out| {
                out.element("resource-priority-namespace", "mcpttp");
                out.element("resource-priority-priority", priority);
            });
        }
    };
    let namespace = [("xmlns", "urn:3gpp:ns:mcpttServiceConfig:1.0")];
    let body = XmlWriter::document("service-configuration-info", &namespace, |out| {
        out.tag("service-configuration-params", &[("domain", &documents.domain())], |out| {
            out.parent("on-network", network);
        });
    });
    Document::new("application/vnd.3gpp.mcptt-service-config+xml", body)
}
