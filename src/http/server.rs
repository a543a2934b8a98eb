//! Accepts connections, and shuts down on a signal.

use super::{App, Web};
use crate::failure::{Code, Result};
use crate::jobs::{Config, HANG_UP, Node};
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusHandle};
use std::sync::Arc;
use std::time::Duration;
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpStream};
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

/// Runs the service until SIGTERM or SIGINT.
pub async fn serve(web: Web, config: Config) -> Result<()> {
    let failed = |error| {
        Code::Internal.because(format!("cannot listen on {} (--listen): {error}", web.listen))
    };
    let (stop, metrics) = (stop_signal().map_err(failed)?, install_metrics()?);
    let mut stop = std::pin::pin!(stop);
    let listener = TcpListener::bind(&web.listen).await.map_err(failed)?;
    let address = listener.local_addr().map_err(failed)?;
    let node = tokio::select! {
        node = Node::start(config) => node?,
        () = &mut stop => return Ok(()),
    };
    let on_loopback = address.ip().is_loopback();
    if !on_loopback && web.api_key.is_none() {
        tracing::warn!("listening beyond loopback with no API key; set BGMP_API_KEY");
    }
    let memory = bytesize::ByteSize(node.budget.total);
    tracing::info!(%memory, workers = node.config.workers, simd = crate::Simd::default().name(), "listening on http://{address}");

    let app = App { node: node.clone(), web: Arc::new(web), metrics, on_loopback };
    let (router, connections) = (super::router(app.clone()), TaskTracker::new());
    // Connections are still accepted while work drains, so that clients hear 503 and can fetch results.
    let accept = async {
        loop {
            match listener.accept().await {
                Ok((stream, _)) => {
                    let hang_up = CancellationToken::new();
                    let talk = converse(stream, router.clone(), app.clone());
                    let talk = HANG_UP.scope(hang_up.clone(), talk);
                    connections.spawn(hang_up.run_until_cancelled_owned(talk));
                }
                Err(error) => {
                    tracing::warn!(%error, "cannot accept a connection");
                    sleep(Duration::from_millis(100)).await;
                }
            }
        }
    };
    let drain = async {
        stop.await;
        tracing::info!("shutting down");
        node.shut_down().await;
    };
    tokio::select! { () = accept => {}, () = drain => {} }
    connections.close();
    let _ = timeout(Duration::from_secs(1), connections.wait()).await;
    Ok(())
}

async fn converse(mut stream: TcpStream, router: axum::Router, app: App) {
    let _ = stream.set_nodelay(true);
    // A peer that stops reading, or vanishes, would otherwise hold its answer's memory for ever.
    #[cfg(target_os = "linux")]
    let _ = rustix::net::sockopt::set_tcp_user_timeout(&stream, 600_000);
    {
        let mut builder = http1::Builder::new();
        // This is also how long an idle connection is kept, which must outlast a proxy's 60 s.
        builder.timer(TokioTimer::new()).header_read_timeout(Duration::from_secs(75));
        let mut connection = std::pin::pin!(
            builder.serve_connection(TokioIo::new(&mut stream), TowerToHyperService::new(router))
        );
        if app.node.stopped.run_until_cancelled(connection.as_mut()).await.is_none() {
            connection.as_mut().graceful_shutdown();
            let _ = connection.await;
            return;
        }
    }
    // Closing with a refused body unread would reset the connection, and lose the client its answer.
    let _ = stream.shutdown().await;
    let mut sink = tokio::io::sink();
    let discard = timeout(Duration::from_secs(10), tokio::io::copy(&mut stream, &mut sink));
    app.node.stopped.run_until_cancelled(discard).await;
}

fn install_metrics() -> Result<PrometheusHandle> {
    let buckets = [0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10.0, 60.0, 600.0];
    let handle = PrometheusBuilder::new()
        .set_buckets(&buckets)
        .and_then(PrometheusBuilder::install_recorder);
    let handle = handle.map_err(|error| Code::Internal.because(error.to_string()))?;
    // Samples pile up until they are folded into their buckets, even if nobody scrapes.
    let upkeep = handle.clone();
    tokio::spawn(async move {
        loop {
            sleep(Duration::from_secs(2)).await;
            upkeep.run_upkeep();
        }
    });
    Ok(handle)
}

#[cfg(unix)]
fn stop_signal() -> std::io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let (mut terminate, mut interrupt) =
        (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    // Handled, a file-size limit is a failed write and not the end of the process.
    let _ = signal(SignalKind::from_raw(rustix::process::Signal::XFSZ.as_raw()))?;
    Ok(async move {
        tokio::select! { _ = terminate.recv() => {}, _ = interrupt.recv() => {} }
    })
}

#[cfg(not(unix))]
fn stop_signal() -> std::io::Result<impl Future<Output = ()>> {
    Ok(async { drop(tokio::signal::ctrl_c().await) })
}
